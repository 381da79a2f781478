import { readCommandLines } from './cmdline.ts';
import { readPlacement } from './containers/cgroup.ts';
import { readWhereabouts, type Whereabouts } from './containers/whereabouts.ts';
import { ifVisible, readProcFile, readProcLink } from './procfs.ts';
import { liveThreadOf, type ProcessIdentity, type ProcessStat, readIfRunning } from './stat.ts';

export interface ProcessInfo extends ProcessStat, Whereabouts {
  /** The effective user, as `ps -u` and `pgrep -u` take it. */
  uid: number;
  /** Undefined when it could not be read. */
  commandLine: string | undefined;
  executable: string | undefined;
  /** Its `unit` is the one that we run in. */
  isInOurUnit?: boolean;
}

/** Describes those of the processes that still run and that we may see. */
export async function describeProcesses(identities: ProcessIdentity[]): Promise<ProcessInfo[]> {
  const located = identities.map((identity) => ({
    identity,
    thread: ifVisible(() => liveThreadOf(identity.pid)) ?? identity.pid,
  }));
  const commandLines = await readCommandLines(located.map(({ thread }) => thread));
  const ourUnit = located.length > 0 ? ifVisible(() => readPlacement(process.pid))?.unit : undefined;
  const described: ProcessInfo[] = [];
  for (const { identity, thread } of located) {
    const place = await readWhereabouts(thread);
    const info = ifVisible(() => describe(identity, thread, commandLines.get(thread), place));
    if (info) described.push(ourUnit && info.unit === ourUnit ? { ...info, isInOurUnit: true } : info);
  }
  return described;
}

function describe(
  identity: ProcessIdentity,
  pid: number,
  commandLine: string | undefined,
  place: Whereabouts,
): ProcessInfo | undefined {
  // Uid:	1000	0	0	0
  const uid = Number(/^Uid:\s+\d+\s+(\d+)/m.exec(readProcFile(`${pid}/status`))?.[1]);
  const executable = ifVisible(() => readProcLink(`${pid}/exe`))?.replace(/ \(deleted\)$/, '');
  // Read last: if the pid is still this process now, all of the above was about it.
  const stat = readIfRunning(identity);
  return stat && { ...stat, ...place, uid, commandLine, executable };
}
