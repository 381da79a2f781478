// What entered a folder before the share was mounted on it still works on the local disk, under the share's name.
import { posix } from 'node:path';
import { hostPid } from '../../proc/containers/host.ts';
import { devicesBehind } from '../../proc/mounts/devices.ts';
import type { MountNamespace } from '../../proc/mounts/mount-namespaces.ts';
import type { Mount } from '../../proc/mounts/mountinfo.ts';
import { ifVisible, listPids, readProcLink } from '../../proc/procfs.ts';
import { inspectEach } from '../../proc/walk.ts';
import { isOfType, isWithin, type MountTable, NETWORK_TYPES } from '../reading/mount-table.ts';
import type { MountView } from '../reading/mount-view.ts';

/** A process, and the path by which it reaches the folder beneath a mount. */
export interface EarlyUser {
  mount: Mount;
  pid: number;
  path: string;
}

/** The local folder that a mount hides. */
export interface Covered {
  mount: Mount;
  parent: Mount;
  /** From the root of the parent's file system. */
  folder: string;
}

export function findCovered(mounts: Mount[], table: MountTable): Covered[] {
  return mounts.flatMap((mount) => {
    const parent = table.above(mount).find(({ path }) => path !== mount.path);
    if (!parent || isOfType(parent.fstype, [...NETWORK_TYPES, 'autofs'])) return [];
    return [{ mount, parent, folder: folderOn(parent, mount.path) }];
  });
}

/** The namespaces, each by one of its processes, that have a bind mount of a covered folder, or of one around it. */
export function findBindsBeneath(covered: Covered[], namespaces: MountNamespace[], view: MountView): EarlyUser[] {
  const devices = new Set(covered.map(({ parent }) => parent.device));
  const identity = ({ device, root, path }: Mount) => `${device}\0${root}\0${path}`;
  const inherited = new Set(view.own.mounts.map(identity));
  const bindsAFolder = ({ rawMountinfo }: MountNamespace) =>
    [...rawMountinfo.matchAll(/^\d+ \d+ (\S+) \/\S/gm)].some(([, device = '']) => devices.has(device));
  return namespaces.filter(bindsAFolder).flatMap(({ pid, rawMountinfo }) => {
    const table = view.tableOf(pid, rawMountinfo);
    const binds = table.mounts.filter((bind) => devices.has(bind.device) && !inherited.has(identity(bind)));
    return binds.flatMap((bind) =>
      covered.flatMap((one) => {
        const path = wayBeneath(bind, one);
        return path !== undefined && table.at(path) === bind ? [{ mount: one.mount, pid, path }] : [];
      }),
    );
  });
}

function wayBeneath(bind: Mount, { parent, folder }: Covered): string | undefined {
  // One that has the whole disk has every mount point, and says nothing of this one.
  if (bind.device !== parent.device || bind.root === parent.root) return undefined;
  if (isWithin(bind.root, folder)) return bind.path;
  return isWithin(folder, bind.root) ? posix.join(bind.path, posix.relative(bind.root, folder)) : undefined;
}

/** Finds the processes whose working folder is beneath a mount. Only its device tells, and asking for that takes a child. */
export class WorkingFolders {
  #knownToBeOnTop = new Set<string>();

  async findBeneath(covered: Covered[], view: MountView, deadlineMs: number): Promise<EarlyUser[]> {
    const { certain, doubtful } = await findByPath(covered, view);
    const keyOf = ({ pid, path, mount }: EarlyUser) => `${pid} ${mount.id} ${path}`;
    const linkOf = ({ pid }: EarlyUser) => `/proc/${pid}/cwd`;
    const unknown = doubtful.filter((one) => !this.#knownToBeOnTop.has(keyOf(one)));
    const devices = await devicesBehind(unknown.map(linkOf), deadlineMs);
    const isOnTop = (one: EarlyUser) =>
      this.#knownToBeOnTop.has(keyOf(one)) || devices.get(linkOf(one)) === one.mount.device;
    const hasStayed = ({ pid, path }: EarlyUser) => ifVisible(() => readProcLink(`${pid}/cwd`)) === path;
    const beneath = unknown.filter((one) => devices.has(linkOf(one)) && !isOnTop(one) && hasStayed(one));
    this.#knownToBeOnTop = new Set(doubtful.filter(isOnTop).map(keyOf));
    return [...certain, ...beneath];
  }
}

/** `certain` are in a namespace that the mount never reached. */
async function findByPath(
  covered: Covered[],
  view: MountView,
): Promise<{ certain: EarlyUser[]; doubtful: EarlyUser[] }> {
  const found = { certain: [] as EarlyUser[], doubtful: [] as EarlyUser[] };
  const byId = new Map(covered.map((one) => [one.mount.id, one]));
  const tables = new Map([[readProcLink(`${hostPid()}/ns/mnt`), view.own]]);
  await inspectEach(listPids(), (pid) => {
    const path = readProcLink(`${pid}/cwd`);
    const hidden = byId.get(view.own.at(path)?.id ?? -1);
    if (!hidden || pid === process.pid || path.endsWith(' (deleted)')) return;
    const namespace = readProcLink(`${pid}/ns/mnt`);
    if (!tables.has(namespace)) tables.set(namespace, view.tableOf(pid));
    const seen = tables.get(namespace)?.at(path);
    const { mount, parent, folder } = hidden;
    if (seen?.device === mount.device) found.doubtful.push({ mount, pid, path });
    else if (seen?.device === parent.device && isWithin(folderOn(seen, path), folder))
      found.certain.push({ mount, pid, path });
  });
  return found;
}

function folderOn(mount: Mount, path: string): string {
  return posix.join(mount.root, posix.relative(mount.path, path));
}
