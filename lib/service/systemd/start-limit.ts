import { monotonicMs } from '../../sys/clock.ts';
import { isLate } from '../../sys/deadline.ts';
import { formatDuration } from '../../text/duration.ts';
import { plural } from '../../text/printable.ts';
import { readJobRecords } from './journal.ts';
import type { Limits, Unit } from './systemctl.ts';
import type { UnitState } from './unit-state.ts';

/**
 * Why systemd would refuse to start the unit once more; undefined if it would not. It does not show its own count.
 * See StartLimitBurst= in systemd.unit(5).
 */
export async function describeSpentStartLimit(
  unit: Unit,
  state: UnitState,
  limits: Limits,
): Promise<string | undefined> {
  if (!state.startLimit) return undefined;
  const { burst, intervalMs } = state.startLimit;
  if (monotonicMs() - state.leftInactiveUs / 1000 > intervalMs) return undefined;
  const records = await readJobRecords(unit, Date.now() - intervalMs, limits).catch((error) => {
    if (isLate(error)) throw error;
    return [];
  });
  const starts = records.filter(({ type, result }) => type === 'start' && result && result !== 'dependency');
  // The journal may lag, or be switched off, but the start that is in force is certain.
  if (Math.max(1, starts.length) < burst) return undefined;
  const period = Number.isFinite(intervalMs) ? `in ${formatDuration(intervalMs)}` : 'since the boot';
  return `${unit.name} has used the ${plural(burst, 'start')} that StartLimitBurst allows ${period}`;
}
