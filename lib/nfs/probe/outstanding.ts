// Which probes are outstanding on this host, across runs: a small file for each helper that is waiting.
// The folder is on tmpfs, so these calls cannot hang and may be synchronous.
import { lstatSync, readdirSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Failure } from '../../diag/errors.ts';
import { faultPoint } from '../../diag/faults.ts';
import { type ProcessIdentity, type ProcessStat, readIfRunning } from '../../proc/stat.ts';
import { monotonicMs } from '../../sys/clock.ts';
import { makePrivateFolderSync } from '../../sys/files.ts';
import type { Step } from './protocol.ts';

const VERSION = 1;
/** On a busy host, ending a thread may take this long, and a whole helper this long at most. */
const DYING_MS_A_THREAD = 2;
export const DYING_MS = 1000;
const beforeAccess = faultPoint('ledger.access', ['ENOSPC', 'EACCES']);

export interface OutstandingProbe {
  key: string;
  server: string;
  /** On the monotonic clock. */
  sinceMs: number;
  /** Set when the path has led elsewhere, so that `key` is not the mount that it waits on. */
  link?: { from: string; to: string };
  step?: Step;
  /** While copies are compared, the one that it waits on. */
  copy?: string;
}

/** Until a path has been followed, only its name can tie it to an earlier probe. */
export const linkKey = (rawPath: string) => `link ${rawPath}`;

export interface OutstandingProbes {
  /** By key: a probe that is waiting. No second one may start. */
  waiting: Map<string, OutstandingProbe>;
  /** Keys of which some, but it is not known which, have a probe that SIGKILL could not end. */
  suspects: Set<string>;
  /** One of many threads was killed so lately that it may yet die. */
  hasDyingHelper?: boolean;
}

export function prepareRuntimeFolder(): string {
  const uid = process.geteuid?.();
  const folder =
    process.env.RUNTIME_DIRECTORY?.split(':')[0] || (uid === 0 ? '/run/nfscheck' : `/dev/shm/nfscheck-${uid}`);
  makePrivateFolderSync(folder);
  try {
    beforeAccess();
    const stats = lstatSync(folder);
    if (!stats.isDirectory() || stats.uid !== uid || stats.mode & 0o022) throw new Failure('another user can write it');
    return folder;
  } catch (error) {
    throw new Failure(`cannot use ${folder}`, error);
  }
}

export function writeOutstanding(folder: string, helper: ProcessIdentity, probes: OutstandingProbe[]): void {
  const path = join(folder, `probes-${helper.pid}-${helper.startTicks}`);
  beforeAccess();
  writeFileSync(`${path}.tmp`, JSON.stringify({ version: VERSION, atMs: monotonicMs(), probes }), {
    mode: 0o600,
  });
  renameSync(`${path}.tmp`, path);
}

/** A helper that still exists, and what its file says. */
export interface HelperNote {
  helper: Pick<ProcessStat, 'state' | 'threads'>;
  probes: OutstandingProbe[];
  /** Since the file was last written, which a helper does as it is killed. */
  ageMs: number;
}

/** Also clears away the files of helpers that have gone. */
export function readHelperNotes(folder: string, ignoredPid: number | undefined): HelperNote[] {
  beforeAccess();
  return readdirSync(folder).flatMap((name) => {
    const [, pid, startTicks, isTemporary] = /^probes-(\d+)-(\d+)(\.tmp)?$/.exec(name) ?? [];
    if (pid === undefined || Number(pid) === ignoredPid) return [];
    const helper = readIfRunning({ pid: Number(pid), startTicks: Number(startTicks) });
    if (!helper) rmSync(join(folder, name), { force: true });
    if (!helper || isTemporary) return [];
    const { probes, atMs } = readEntry(join(folder, name));
    return [{ helper, probes, ageMs: monotonicMs() - atMs }];
  });
}

/** A pure function. */
export function findOutstanding(notes: HelperNote[], keyOf: (rawPath: string) => string): OutstandingProbes {
  const keysOf = ({ key, link }: OutstandingProbe) => (link ? [keyOf(link.to), linkKey(link.from)] : [key]);
  const certain = notes.filter(showsWhichWait).flatMap(({ probes }) => probes);
  const doubtful = notes.filter((note) => !showsWhichWait(note)).flatMap(({ probes }) => probes);
  const oldestLast = certain.toSorted((a, b) => b.sinceMs - a.sinceMs);
  return {
    waiting: new Map(oldestLast.flatMap((probe) => keysOf(probe).map((key) => [key, probe]))),
    suspects: new Set(doubtful.flatMap(keysOf)),
    hasDyingHelper: notes.some(isDying),
  };
}

/**
 * Of a killed helper, the main thread is a zombie and the rest are the calls that would not die. A leader is not
 * reaped before its threads (delay_group_leader, in linux/sched/signal.h).
 */
function showsWhichWait({ helper, probes }: HelperNote): boolean {
  return (
    helper.state !== 'Z' || helper.threads > probes.length || new Set(probes.map(({ server }) => server)).size === 1
  );
}

function isDying({ helper, probes, ageMs }: HelperNote): boolean {
  return helper.state === 'Z' && ageMs < Math.min(DYING_MS, probes.length * DYING_MS_A_THREAD);
}

function readEntry(path: string): { probes: OutstandingProbe[]; atMs: number } {
  try {
    const { version, probes, atMs = 0 } = JSON.parse(readFileSync(path, 'utf8'));
    return { probes: version === VERSION && Array.isArray(probes) ? probes : [], atMs };
  } catch {
    return { probes: [], atMs: 0 };
  }
}
