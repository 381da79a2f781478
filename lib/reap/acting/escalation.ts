import { postcondition } from '../../diag/contracts.ts';
import type { ProcessHandle } from '../../proc/process-handle.ts';
import type { SignalName } from '../../proc/signals.ts';

/** Freeing a large heap takes a while, whatever --sigwait says. */
const MIN_WAIT_AFTER_KILL_MS = 2000;

export interface Escalation {
  signals: SignalName[];
  signalWaitMs: number;
  onSignal(signal: SignalName): void;
  /** Asked before each signal but the first. */
  reasonToStop(): Promise<string | undefined>;
  stop?: AbortSignal;
}

export type EscalationResult =
  { result: 'ended' | 'survived' | 'interrupted' } | { result: 'signalled'; reason: string };

/** The rule's signals, ending at the first SIGKILL. */
export function escalationOf(signals: SignalName[]): SignalName[] {
  const all: SignalName[] = [...signals, 'SIGKILL'];
  const sequence = all.slice(0, all.indexOf('SIGKILL') + 1);
  postcondition(sequence.at(-1) === 'SIGKILL', 'an escalation ends with SIGKILL');
  return sequence;
}

/** Sends each signal in turn until the process exits, or there is no more cause. Throws if one cannot be sent. */
export async function escalate(handle: ProcessHandle, escalation: Escalation): Promise<EscalationResult> {
  const { signals, signalWaitMs, stop } = escalation;
  for (const [at, signal] of escalationOf(signals).entries()) {
    const ending = await findEnding(handle, escalation, at === 0);
    if (ending) return ending;
    if (!handle.signal(signal)) return { result: 'ended' };
    escalation.onSignal(signal);
    const waitMs = signal === 'SIGKILL' ? Math.max(signalWaitMs, MIN_WAIT_AFTER_KILL_MS) : signalWaitMs;
    if (await handle.waitForExit(waitMs, stop)) return { result: 'ended' };
  }
  return { result: stop?.aborted ? 'interrupted' : 'survived' };
}

/** How the escalation ends, if it does so before the next signal. */
async function findEnding(
  handle: ProcessHandle,
  { reasonToStop, stop }: Escalation,
  isFirst: boolean,
): Promise<EscalationResult | undefined> {
  const reason = isFirst || stop?.aborted ? undefined : await reasonToStop();
  if (handle.hasExited()) return { result: 'ended' };
  if (stop?.aborted) return { result: 'interrupted' };
  return reason ? { result: 'signalled', reason } : undefined;
}
