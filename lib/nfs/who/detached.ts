// After `umount -l`, a mount is in no table, yet lives on for as long as a process uses it or waits for it
// (MNT_DETACH, in umount(2)).
import type { Mount } from '../../proc/mounts/mountinfo.ts';
import { type NfsVolume, readNfsVolumes } from '../../proc/mounts/nfs-volumes.ts';
import { ifVisible, listPids, readProcFile } from '../../proc/procfs.ts';
import { readStat } from '../../proc/stat.ts';
import { forEachInSlices, pause } from '../../sys/clock.ts';
import { listSome, plural } from '../../text/printable.ts';
import { hintForServer } from '../deciding/hints.ts';
import { isNfs } from '../reading/mount-table.ts';
import { MountView } from '../reading/mount-view.ts';
import { type Servers, serverOf } from '../reading/servers.ts';
import { isExcluded } from '../reading/targets.ts';
import type { CheckSettings } from '../settings.ts';
import { joinNotes, type MountReport } from '../status.ts';
import { findDetachedUses, waitsForDetachedNfs, waitsOffTheTable } from './detached-uses.ts';
import { findWaiters, findWaitingThreads, type Waiter } from './waiters.ts';

/** These wait for servers whose mounts are in no table yet, or are ours. */
const NOT_A_USER = /^(mount\.nfs4?|nfscheck-probe)$/;
const STUCK_MS = 400;
const MAX_PROCESSES = 50;
const MAX_PIDS_NAMED = 5;

export const nameOfDetached = ({ device }: NfsVolume) => `detached:${device}`;

export function findDetachedVolumes(mounted: Mount[]): NfsVolume[] {
  // One that is still being mounted has no device yet.
  const devices = new Set(['0:0', ...mounted.map(({ device }) => device)]);
  return readNfsVolumes().filter(({ device }) => !devices.has(device));
}

/** A row for each detached mount that processes are stuck on. One that merely is still in use does no harm. */
export async function reportDetached(
  settings: CheckSettings,
  mounted: Mount[],
  servers: Servers,
): Promise<MountReport[]> {
  if (settings.paths.length > 0 || !settings.types.some((fstype) => isNfs({ fstype }))) return [];
  const volumes = findDetachedVolumes(mounted).filter(
    (volume) => !isExcluded(settings, nameOfDetached(volume), `${volume.address}:/`),
  );
  const pids = volumes.length > 0 ? await findStuckProcesses(Math.min(STUCK_MS, settings.timeoutMs / 4)) : [];
  if (pids.length === 0) return [];
  const view = new MountView();
  const deadlineMs = settings.timeoutMs / 2;
  const [uses, waiters] = await Promise.all([
    findDetachedUses(pids, view, deadlineMs),
    Promise.all(pids.map((pid) => findWaiters(pid, deadlineMs))),
  ]);

  const reportOn = async (volume: NfsVolume): Promise<MountReport[]> => {
    const fstype = volume.version < 4 ? 'nfs' : 'nfs4';
    const server = serverOf({ fstype, options: new Map([['port', String(volume.port)]]) }, volume.address);
    const ping = server && (await servers.ping(server));
    // A process that came by a path holds nothing that names the mount. It may have followed a link to a live one.
    const isOnlyCandidate = ping?.result !== 'answers' || !mounted.some(isNfs);
    const stuck = pids.filter((pid, at) => {
      const isUser = uses.get(pid)?.some(({ device }) => device === volume.device);
      const waitsHere = (waiter: Waiter) =>
        waitsOffTheTable(pid, waiter, view) &&
        (isUser || (isOnlyCandidate && !uses.has(pid) && waitsForDetachedNfs(pid, waiter, view)));
      return waiters[at]?.some(waitsHere);
    });
    if (stuck.length === 0) return [];
    const path = nameOfDetached(volume);
    const who = `${plural(stuck.length, 'process is', 'processes are')} stuck on it (pid ${listSome(stuck.map(String), MAX_PIDS_NAMED)})`;
    const hint = joinNotes(
      ping && hintForServer(ping),
      `they go on when the server answers, and nfscheck who ${path} lists them`,
    );
    return [
      {
        path,
        source: volume.address,
        fstype,
        status: 'hung',
        latencyMs: undefined,
        detail: `lazily unmounted, and ${who}`,
        hint,
      },
    ];
  };
  return (await Promise.all(volumes.map(reportOn))).flat();
}

/** Those with a thread that waits in the kernel, and is not woken once in `forMs`. */
async function findStuckProcesses(forMs: number): Promise<number[]> {
  const threads: { pid: number; task: string; wakings?: string }[] = [];
  await forEachInSlices(listPids(), (pid) => {
    const stat = ifVisible(() => readStat(pid));
    if (!stat || stat.isKernelThread || NOT_A_USER.test(stat.name) || (stat.threads === 1 && stat.state !== 'D'))
      return;
    for (const { thread } of findWaitingThreads(pid, 'D')) threads.push({ pid, task: `${pid}/task/${thread}` });
  });
  const stuck = new Set<number>();
  // Two chances, because a call that is refused wakes every few seconds to try again (call_connect_status, in net/sunrpc/clnt.c).
  for (let look = 0; look < 3 && threads.some(({ pid }) => !stuck.has(pid)); look++) {
    if (look > 0) await pause(forMs);
    for (const thread of threads) {
      const status = ifVisible(() => readProcFile(`${thread.task}/status`)) ?? '';
      const wakings = /^State:\tD[\s\S]*^voluntary_ctxt_switches:\t(\d+)/m.exec(status)?.[1];
      if (wakings && wakings === thread.wakings) stuck.add(thread.pid);
      thread.wakings = wakings;
    }
  }
  return [...stuck].slice(0, MAX_PROCESSES);
}
