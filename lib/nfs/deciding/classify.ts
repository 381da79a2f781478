import { Failure } from '../../diag/errors.ts';
import { formatDuration } from '../../text/duration.ts';
import type { ProbeResult } from '../probe/job.ts';
import type { Call, ProbeAnswer, Step } from '../probe/protocol.ts';
import { joinNotes, type MountReport, type MountStatus } from '../status.ts';
import { describeErrno, ERRNO } from './errnos.ts';

const { EACCES, EDQUOT, EMFILE, ENFILE, ENOMEM, ENOSPC, EPERM, EROFS, ESTALE } = ERRNO;
const OUR_OWN_TROUBLE = [EMFILE, ENFILE, ENOMEM];
export const CREDENTIAL_ERRORS = [ERRNO.ENOKEY, ERRNO.EKEYEXPIRED, ERRNO.EKEYREVOKED, ERRNO.EKEYREJECTED];
const REFUSALS = [EACCES, EPERM, EROFS, ...CREDENTIAL_ERRORS];
const NO_ROOM = [ENOSPC, EDQUOT];

const WAITS: Record<Step, string> = {
  open: 'opening a file',
  read: 'reading the file',
  list: 'listing the folder',
  create: 'the write test (create)',
  write: 'the write test (write)',
  'read back': 'the write test (read back)',
  lock: 'the write test (lock)',
};

export interface Finding extends Pick<MountReport, 'status' | 'detail' | 'latencyMs'> {
  /** The call that decided the status. One that hung has no errno. */
  call?: Call;
  errno?: number;
}

/** A probe's result as a status. A pure function; it throws if the trouble was ours and not the mount's. */
export function classify(result: ProbeResult, limits: { warnMs: number; timeoutMs: number }): Finding {
  const { answer, step, isEarlier, waitedMs = limits.timeoutMs } = result;
  if (answer) return { ...classifyAnswer(answer, limits.warnMs), latencyMs: Math.round(answer.latencyMs * 10) / 10 };
  const to = step ? ` to ${WAITS[step]}` : '';
  const detail = isEarlier
    ? `an earlier probe has had no answer${to} for ${formatDuration(waitedMs)}`
    : `no answer${to} within ${formatDuration(limits.timeoutMs)}`;
  return { status: 'hung', detail, latencyMs: Math.round(waitedMs), call: step };
}

export function classifyAnswer({ errnos, latencyMs, note }: ProbeAnswer, warnMs: number): Omit<Finding, 'latencyMs'> {
  const failures = (Object.entries(errnos) as [Call, number][]).filter(([, errno]) => errno !== 0);
  const find = (status: MountStatus, isOfKind: (errno: number, call: Call) => boolean) => {
    const [call, errno] = failures.find(([name, number]) => isOfKind(number, name)) ?? [];
    if (!call || !errno) return undefined;
    return {
      status,
      call,
      errno,
      detail: `${call === 'create' ? 'create a file to write' : call}: ${describeErrno(errno)}`,
    };
  };
  const ours = find('denied', (errno) => OUR_OWN_TROUBLE.includes(errno));
  if (ours) throw new Failure('cannot probe', ours.detail);

  const failure =
    // Opening says ESTALE when a soft mount times out, too (nfs_weak_revalidate, in fs/nfs/dir.c).
    // From the other calls it means what it says.
    find('stale', (errno, call) => errno === ESTALE && call !== 'opendir' && call !== 'read') ??
    find('unreachable', (errno) => ![ESTALE, ...REFUSALS, ...NO_ROOM].includes(errno)) ??
    find('stale', (errno) => errno === ESTALE) ??
    find('full', (errno) => NO_ROOM.includes(errno)) ??
    // A refused opendir alone is root squashing (exports(5)): statfs has been to the server and back.
    find('denied', (_, call) => call !== 'opendir');
  if (failure) return failure;

  const notes = joinNotes(
    Boolean(errnos.opendir) && 'the server answers, but this user may not read the directory',
    note,
  );
  if (latencyMs <= warnMs) return { status: 'ok', detail: notes };
  return { status: 'slow', detail: joinNotes(`answered after more than ${formatDuration(warnMs)}`, notes) };
}

/** One of the three that every probe makes. */
export function isFirstCall(call: Call | undefined): boolean {
  return call === 'stat' || call === 'statfs' || call === 'opendir';
}

/** The status by the first three calls alone, however long they took. */
export function basicStatus({ errnos: { stat = 0, statfs = 0, opendir = 0 } }: ProbeAnswer): MountStatus {
  return classifyAnswer({ errnos: { stat, statfs, opendir }, latencyMs: 0 }, 0).status;
}
