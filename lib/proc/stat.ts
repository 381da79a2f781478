import { Failure } from '../diag/errors.ts';
import { quoted } from '../text/printable.ts';
import { listProcFolder, readProcFile, unlessGone } from './procfs.ts';

/** A pid alone is not a process: pids are reused. Start ticks, unlike a start date, never step. */
export interface ProcessIdentity {
  pid: number;
  startTicks: number;
}

export interface ProcessStat extends ProcessIdentity {
  name: string;
  state: string;
  parentPid: number;
  session: number;
  threads: number;
  isKernelThread: boolean;
}

const PF_KTHREAD = 0x00200000;

export function readStat(pid: number): ProcessStat | undefined {
  return unlessGone(() => parseStat(readProcFile(`${pid}/stat`)));
}

// proc_pid_stat(5)
// 812 (a (b) c) S 1 812 812 0 -1 4194560 91 0 0 0 3 1 0 0 20 0 11 0 5208 ...
export function parseStat(text: string): ProcessStat {
  // The name may hold anything, so only the last bracket ends it.
  const nameEnd = text.lastIndexOf(')');
  const fields = text.slice(nameEnd + 2).split(' ');
  const stat = {
    pid: Number.parseInt(text, 10),
    name: text.slice(text.indexOf('(') + 1, nameEnd),
    state: fields[0] ?? '',
    parentPid: Number(fields[1]),
    session: Number(fields[3]),
    isKernelThread: (Number(fields[6]) & PF_KTHREAD) !== 0,
    threads: Number(fields[17]),
    startTicks: Number(fields[19]),
  };
  if (nameEnd < 0 || Number.isNaN(stat.pid + stat.startTicks)) throw new Failure(`cannot parse stat ${quoted(text)}`);
  return stat;
}

export function identityKey({ pid, startTicks }: ProcessIdentity): string {
  return `${pid}@${startTicks}`;
}

/** The process's present state, or undefined once it has exited or its pid names another. */
export function readIfRunning({ pid, startTicks }: ProcessIdentity): ProcessStat | undefined {
  const stat = readStat(pid);
  return stat?.startTicks === startTicks && !hasExited(stat) ? stat : undefined;
}

/** For a pid that a supervisor gives, which keeps it from being reused until it has seen the exit. */
export function isAlive(pid: number): boolean {
  const stat = readStat(pid);
  return stat !== undefined && !hasExited(stat);
}

export function hasExited({ state, threads }: ProcessStat): boolean {
  // A main thread that ended alone shows as a zombie while the other threads run on.
  return 'ZX'.includes(state) && threads <= 1;
}

/** Under which id /proc shows the process's descriptors and memory: its own, unless its main thread has ended alone. */
export function liveThreadOf(pid: number): number {
  const stat = readStat(pid);
  if (stat?.state !== 'Z' || stat.threads <= 1) return pid;
  return (
    unlessGone(() =>
      listProcFolder(`${pid}/task`)
        .map(Number)
        .find((thread) => thread !== pid),
    ) ?? pid
  );
}

/** The parent first, as far up as we may look. */
export function readAncestors({ parentPid }: Pick<ProcessStat, 'parentPid'>): ProcessStat[] {
  const ancestors: ProcessStat[] = [];
  for (let pid = parentPid; pid > 0 && !ancestors.some((known) => known.pid === pid); ) {
    const stat = readStat(pid);
    if (!stat) break;
    ancestors.push(stat);
    pid = stat.parentPid;
  }
  return ancestors;
}
