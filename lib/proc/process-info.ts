import { type Placement, readPlacement } from './cgroup.ts';
import { readCommandLines } from './cmdline.ts';
import { ifVisible, readProcFile, readProcLink } from './procfs.ts';
import { liveThreadOf, type ProcessIdentity, type ProcessStat, readIfRunning } from './stat.ts';

export interface ProcessInfo extends ProcessStat, Placement {
  /** The effective user, as `ps -u` and `pgrep -u` take it. */
  uid: number;
  /** Undefined when it could not be read. */
  commandLine: string | undefined;
  executable: string | undefined;
}

/** Describes those of the processes that still run and that we may see. */
export async function describeProcesses(identities: ProcessIdentity[]): Promise<ProcessInfo[]> {
  const located = identities.map((identity) => ({
    identity,
    thread: ifVisible(() => liveThreadOf(identity.pid)) ?? identity.pid,
  }));
  const commandLines = await readCommandLines(located.map(({ thread }) => thread));
  return located.flatMap(
    ({ identity, thread }) => ifVisible(() => describe(identity, thread, commandLines.get(thread))) ?? [],
  );
}

function describe(identity: ProcessIdentity, pid: number, commandLine: string | undefined): ProcessInfo | undefined {
  // Uid:	1000	0	0	0
  const uid = Number(/^Uid:\s+\d+\s+(\d+)/m.exec(readProcFile(`${pid}/status`))?.[1]);
  const executable = ifVisible(() => readProcLink(`${pid}/exe`))?.replace(/ \(deleted\)$/, '');
  const placement = ifVisible(() => readPlacement(pid));
  // Read last: if the pid is still this process now, all of the above was about it.
  const stat = readIfRunning(identity);
  return stat && { ...stat, ...placement, uid, commandLine, executable };
}
