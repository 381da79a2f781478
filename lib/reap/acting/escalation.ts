import { postcondition } from '../../diag/contracts.ts';
import type { ProcessHandle } from '../../proc/process-handle.ts';
import type { SignalName } from '../../proc/signals.ts';

/** Freeing a large heap takes a while, whatever --sigwait says. */
const MIN_WAIT_AFTER_KILL_MS = 2000;

/** The rule's signals, ending at the first SIGKILL. */
export function escalationOf(signals: SignalName[]): SignalName[] {
  const all: SignalName[] = [...signals, 'SIGKILL'];
  const sequence = all.slice(0, all.indexOf('SIGKILL') + 1);
  postcondition(sequence.at(-1) === 'SIGKILL', 'an escalation ends with SIGKILL');
  return sequence;
}

/** Sends each signal in turn until the process exits. Throws if one cannot be sent. */
export async function escalate(
  handle: ProcessHandle,
  { signals, signalWaitMs }: { signals: SignalName[]; signalWaitMs: number },
  onSignal: (signal: SignalName) => void,
  stop?: AbortSignal,
): Promise<'ended' | 'survived' | 'interrupted'> {
  for (const signal of escalationOf(signals)) {
    if (stop?.aborted) return 'interrupted';
    if (!handle.signal(signal)) return 'ended';
    onSignal(signal);
    const waitMs = signal === 'SIGKILL' ? Math.max(signalWaitMs, MIN_WAIT_AFTER_KILL_MS) : signalWaitMs;
    if (await handle.waitForExit(waitMs, stop)) return 'ended';
  }
  return stop?.aborted ? 'interrupted' : 'survived';
}
