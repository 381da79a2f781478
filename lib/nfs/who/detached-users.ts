import { readCommandLines } from '../../proc/cmdline.ts';
import type { NfsVolume } from '../../proc/mounts/nfs-volumes.ts';
import { readProcLink } from '../../proc/procfs.ts';
import { inspectEach } from '../../proc/walk.ts';
import { Slots } from '../../sys/slots.ts';
import type { MountView } from '../reading/mount-view.ts';
import { findDetachedUses, waitsForDetachedNfs, waitsOffTheTable } from './detached-uses.ts';
import { listOtherProcesses, type MountUser, type MountUsers, STAT_DEADLINE_MS } from './users.ts';
import { findWaiters } from './waiters.ts';

/** The processes that hold one of these lazily unmounted volumes, or wait for NFS on a path where none is mounted. */
export async function findDetachedUsers(volumes: NfsVolume[], view: MountView): Promise<MountUsers> {
  const stats = listOtherProcesses();
  const pids = stats.map(({ pid }) => pid);
  const [commandLines, allUses, uninspected] = await Promise.all([
    readCommandLines(pids),
    findDetachedUses(pids, view, STAT_DEADLINE_MS),
    inspectEach(pids, (pid) => readProcLink(`${pid}/cwd`)),
  ]);
  const slots = new Slots('process examination', 16);
  const examine = async ({ pid, name }: (typeof stats)[number]): Promise<MountUser[]> => {
    const uses = (allUses.get(pid) ?? [])
      .filter((use) => volumes.some(({ device }) => device === use.device))
      .map(({ how, path }) => ({ how, path }));
    const waiter = (await findWaiters(pid)).find(
      (one) =>
        waitsOffTheTable(pid, one, view) &&
        (uses.length > 0 || (!allUses.has(pid) && waitsForDetachedNfs(pid, one, view))),
    );
    if (!waiter && uses.length === 0) return [];
    const blocked = waiter ? (uses.length > 0 ? 'yes' : 'maybe') : 'no';
    return [{ pid, name, commandLine: commandLines.get(pid), blocked, waitingIn: waiter?.waitingIn, uses }];
  };
  const found = await Promise.all(stats.map((stat) => slots.run(() => examine(stat))));
  return { processes: found.flat(), beneath: [], uninspected };
}
