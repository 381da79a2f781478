import { readCgroups } from '../../proc/containers/host-cgroups.ts';
import { listPids } from '../../proc/procfs.ts';
import { hasExited, type ProcessStat, readStat } from '../../proc/stat.ts';
import { inspectEach } from '../../proc/walk.ts';
import { groupBy } from '../../text/collections.ts';

/** Every process that runs, kernel threads aside. */
export async function listProcesses(): Promise<ProcessStat[]> {
  const processes: ProcessStat[] = [];
  await inspectEach(listPids(), (pid) => {
    const stat = readStat(pid);
    if (stat && !stat.isKernelThread && !hasExited(stat)) processes.push(stat);
  });
  return processes;
}

/** Those whose /proc/PID/cgroup passes the test, and their descendants: a container's cgroup is not its conmon's. */
export async function inCgroup(processes: ProcessStat[], test: (cgroups: string) => boolean): Promise<ProcessStat[]> {
  const pids = new Set<number>();
  await inspectEach(
    processes.map(({ pid }) => pid),
    (pid) => test(readCgroups(pid)) && pids.add(pid),
  );
  return withDescendants(processes, pids);
}

export function withDescendants(processes: ProcessStat[], pids: Iterable<number>): ProcessStat[] {
  const children = groupBy(processes, ({ parentPid }) => parentPid);
  const family = new Set(pids);
  // A set's loop also visits what is added during it.
  for (const pid of family) for (const child of children.get(pid) ?? []) family.add(child.pid);
  return processes.filter(({ pid }) => family.has(pid));
}
