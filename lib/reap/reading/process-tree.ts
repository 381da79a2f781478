import { readCgroups } from '../../proc/containers/host-cgroups.ts';
import { listPids } from '../../proc/procfs.ts';
import { hasExited, type ProcessStat, readStat } from '../../proc/stat.ts';
import { inspectEach } from '../../proc/walk.ts';
import { Rounds } from '../../sys/rounds.ts';
import { groupBy } from '../../text/collections.ts';

export interface PlacedProcess extends ProcessStat {
  /** The text of /proc/PID/cgroup. */
  cgroups: string;
}

const rounds = new Rounds<void, PlacedProcess[]>(async () => {
  const processes: PlacedProcess[] = [];
  await inspectEach(listPids(), (pid) => {
    const stat = readStat(pid);
    if (stat && !stat.isKernelThread && !hasExited(stat)) processes.push({ ...stat, cgroups: readCgroups(pid) });
  });
  return processes;
});

/** Every process that runs, kernel threads aside. */
export function listProcesses(): Promise<PlacedProcess[]> {
  return rounds.join();
}

/** Those whose cgroups pass the test, and their descendants: a container's cgroup is not its conmon's. */
export function inCgroup(processes: PlacedProcess[], test: (cgroups: string) => boolean): ProcessStat[] {
  const pids = processes.filter(({ cgroups }) => test(cgroups)).map(({ pid }) => pid);
  return withDescendants(processes, pids);
}

export function withDescendants(processes: ProcessStat[], pids: Iterable<number>): ProcessStat[] {
  const children = groupBy(processes, ({ parentPid }) => parentPid);
  const family = new Set(pids);
  // A set's loop also visits what is added during it.
  for (const pid of family) for (const child of children.get(pid) ?? []) family.add(child.pid);
  return processes.filter(({ pid }) => family.has(pid));
}
