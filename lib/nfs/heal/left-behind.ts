import { throughEntrance } from '../../proc/mounts/entrance.ts';
import type { Mount } from '../../proc/mounts/mountinfo.ts';
import type { MountChecker } from '../checker.ts';
import { findForeignMounts } from '../reading/copies.ts';
import { describeHolder } from '../reading/holders.ts';
import { MountView } from '../reading/mount-view.ts';
import { type CheckSettings, scopeOf } from '../settings.ts';

/** The containers and units that still hold the stale mount, or a folder of it, now that ours has been replaced. */
export async function findLeftBehind(
  old: Mount,
  checker: MountChecker,
  check: CheckSettings,
  stop: AbortSignal,
): Promise<string[]> {
  if (scopeOf(check) === 'own') return [];
  const { places } = await findForeignMounts(new MountView(), check.types, checker.prober.folder);
  const paths = places
    .filter(({ mount }) => mount.device === old.device)
    .map(({ pid, mount }) => throughEntrance(pid, mount.path));
  if (paths.length === 0) return [];
  const { mounts } = await checker.check({ ...check, paths, fstab: undefined, write: false }, { stop, isBrief: true });
  const holders = mounts.flatMap(({ status, namespace }) =>
    status === 'stale' && namespace ? describeHolder(namespace) : [],
  );
  return [...new Set(holders)];
}
