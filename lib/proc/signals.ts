import { constants } from 'node:os';
import { UsageError } from '../diag/errors.ts';
import { quoted } from '../text/printable.ts';

export type SignalName = NodeJS.Signals;

/** Takes `TERM`, `sigterm` or `15`. */
export function parseSignal(text: string): SignalName {
  const wanted = text.trim().toUpperCase().replace(/^SIG/, '');
  const found = Object.entries(constants.signals).find(
    ([name, number]) => name === `SIG${wanted}` || String(number) === wanted,
  );
  if (!found) throw new UsageError(`${quoted(text)} is not a signal; use a name such as TERM, QUIT or KILL`);
  return found[0] as SignalName;
}
