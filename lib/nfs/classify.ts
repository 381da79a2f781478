import { constants } from 'node:os';
import { describeError, Failure, systemError } from '../diag/errors.ts';
import { formatDuration } from '../text/duration.ts';
import type { ProbeResult } from './probe/prober.ts';
import type { ProbeAnswer } from './probe/protocol.ts';
import type { MountReport } from './status.ts';

const { EACCES, EDQUOT, EMFILE, ENFILE, ENOMEM, ENOSPC, ENOTCONN, EPERM, EROFS, ESTALE } = constants.errno;
const OUR_OWN_TROUBLE = [EMFILE, ENFILE, ENOMEM];
const REFUSALS = [EACCES, EPERM];
const WRITE_REFUSALS = [...REFUSALS, EROFS, ENOSPC, EDQUOT];
/** ERESTARTSYS, which `umount -f` lets out. */
const INTERRUPTED_BY_UMOUNT = 512;

type Finding = Pick<MountReport, 'status' | 'detail' | 'latencyMs'>;

/** A probe's result as a status. A pure function; it throws if the trouble was ours and not the mount's. */
export function classify(result: ProbeResult, limits: { warnMs: number; timeoutMs: number }): Finding {
  const { answer, stuckIn, waitedMs = limits.timeoutMs } = result;
  if (answer) return { ...classifyAnswer(answer, limits.warnMs), latencyMs: Math.round(answer.latencyMs * 10) / 10 };
  const detail =
    stuckIn === 'earlier probe'
      ? `an earlier probe has had no answer for ${formatDuration(waitedMs)}`
      : `no answer${stuckIn === 'write' ? ' to the write test' : ''} within ${formatDuration(limits.timeoutMs)}`;
  return { status: 'hung', detail, latencyMs: Math.round(waitedMs) };
}

export function classifyAnswer({ errnos, latencyMs }: ProbeAnswer, warnMs: number): Omit<Finding, 'latencyMs'> {
  const failures = Object.entries(errnos).filter(([, errno]) => errno !== 0);
  const find = (isOfKind: (errno: number, call: string) => boolean) => {
    const [call, errno] = failures.find(([name, number]) => isOfKind(number, name)) ?? [];
    return call && errno ? `${call}: ${describeErrno(errno)}` : undefined;
  };
  const ours = find((errno) => OUR_OWN_TROUBLE.includes(errno));
  if (ours) throw new Failure('cannot probe', ours);

  const gaveUp = find(
    (errno, call) => errno !== ESTALE && !(call === 'write' ? WRITE_REFUSALS : REFUSALS).includes(errno),
  );
  if (gaveUp) return { status: 'unreachable', detail: gaveUp };
  const stale = find((errno) => errno === ESTALE);
  if (stale) return { status: 'stale', detail: stale };
  // A refused opendir alone is root squashing: statfs has been to the server and back.
  const denied = find((_, call) => call !== 'opendir');
  if (denied) return { status: 'denied', detail: denied };

  const note = errnos.opendir ? 'the server answers, but this user may not read the directory' : '';
  if (latencyMs <= warnMs) return { status: 'ok', detail: note };
  return {
    status: 'slow',
    detail: [`answered after more than ${formatDuration(warnMs)}`, note].filter(Boolean).join('; '),
  };
}

// libuv has no words for these.
function describeErrno(errno: number): string {
  if (errno === ESTALE) return 'stale file handle';
  if (errno === EDQUOT) return 'disk quota exceeded';
  if (errno === ENOTCONN) return 'its daemon or connection has gone';
  return errno === INTERRUPTED_BY_UMOUNT
    ? 'interrupted by a forced unmount'
    : describeError(systemError(errno, 'the call'));
}
