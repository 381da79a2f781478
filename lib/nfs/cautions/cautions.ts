// A caution is what may be wrong with a mount that answers well. The evidence is not certain, so it changes no status.
import { listOtherMountNamespaces, type MountNamespace } from '../../proc/mounts/mount-namespaces.ts';
import type { Mount } from '../../proc/mounts/mountinfo.ts';
import { groupBy } from '../../text/collections.ts';
import { listSome } from '../../text/printable.ts';
import { type MountDefinition, readSourcesAsGiven } from '../reading/definitions.ts';
import { describeHolder, describeProcess, readHolder } from '../reading/holders.ts';
import type { MountView, Place } from '../reading/mount-view.ts';
import { type CheckSettings, scopeOf } from '../settings.ts';
import { type EarlyUser, findBindsBeneath, findCovered, WorkingFolders } from './beneath.ts';
import { LostLocks } from './lost-locks.ts';
import { describeSharedFsids, findTwins } from './shared-fsid.ts';

const MAX_NAMED = 5;

export interface Scene {
  places: Place[];
  view: MountView;
  fstab: MountDefinition[];
  /** Undefined if they have not been listed yet. */
  namespaces?: MountNamespace[];
}

/** Reads only /proc and local files. Close it when done. */
export class Cautions {
  readonly #lostLocks = new LostLocks();
  readonly #workingFolders = new WorkingFolders();

  /** By the id of the mount. */
  async gather(scene: Scene, settings: CheckSettings): Promise<Map<number, string[]>> {
    const found = await Promise.all([
      this.#lostLocks.find([...new Set(scene.places.map(({ mount }) => mount))]),
      findSharedFsids(scene),
      this.#findEarlyUsers(scene, settings),
    ]);
    const groups = [...groupBy(found.flat(), ([mount]) => mount.id)];
    return new Map(groups.map(([id, pairs]) => [id, [...new Set(pairs.map(([, caution]) => caution))]]));
  }

  close(): void {
    this.#lostLocks.close();
  }

  async #findEarlyUsers({ places, view, namespaces }: Scene, settings: CheckSettings): Promise<[Mount, string][]> {
    const own = places.filter(({ pid }) => pid === undefined).map(({ mount }) => mount);
    const covered = findCovered([...new Set(own)], view.own);
    if (covered.length === 0) return [];
    const others = scopeOf(settings) === 'all' ? (namespaces ?? (await listOtherMountNamespaces()).namespaces) : [];
    const binds = findBindsBeneath(covered, others, view);
    const processes = await this.#workingFolders.findBeneath(covered, view, settings.timeoutMs);
    const byMount = groupBy([...binds, ...processes], ({ mount }) => mount);
    const nameOf = async (one: EarlyUser) =>
      binds.includes(one) ? describeHolder(await readHolder(one.pid, one.path)) : describeProcess(one.pid);
    return Promise.all(
      [...byMount].map(async ([mount, users]): Promise<[Mount, string]> => {
        const names = listSome([...new Set(await Promise.all(users.map(nameOf)))], MAX_NAMED);
        return [mount, `these came before the mount, and see the local disk beneath it until restarted: ${names}`];
      }),
    );
  }
}

async function findSharedFsids({ view, fstab }: Scene): Promise<[Mount, string][]> {
  const twins = findTwins(view.own.visible());
  if (twins.length === 0) return [];
  const listed = fstab.map(({ path, source }) => [path, source] as const);
  return describeSharedFsids(twins, new Map([...listed, ...(await readSourcesAsGiven())]));
}
