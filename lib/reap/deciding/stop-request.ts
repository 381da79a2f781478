import type { JobRecord } from '../../service/systemd/journal.ts';
import type { UnitState } from '../../service/systemd/unit-state.ts';

export interface StopEvidence {
  before: UnitState;
  now: UnitState;
  /** The units that stop with it. */
  dependents: UnitState[];
  /** A look since the action found a stop job on it. */
  sawStopJob: boolean;
  /** The journal's records since the action. */
  records: JobRecord[];
}

/** Whether a unit that stops, or has stopped, does so on somebody else's word, and not because of our signal. */
export function wasStoppedByOthers({ before, now, dependents, sawStopJob, records }: StopEvidence): boolean {
  const stopRecords = records.filter(({ type }) => type === 'stop');
  // A job that had to begin the stop found the unit still active, so our signal had not brought it down.
  const jobBeganIt = stopRecords.some(({ result }) => result === undefined);
  const leftWhileRunning = now.leftActiveUs > before.leftActiveUs && now.leftActiveUs < now.mainExitedUs;
  if (jobBeganIt || (leftWhileRunning && !before.canAnnounceStop && now.invocationId === before.invocationId))
    return true;
  // Where the stop spreads in a circle, as through a bound target that it is part of, our signal makes a stop job.
  const comesFullCircle = dependents.some(({ stopsWithIt }) => stopsWithIt.includes(before.name));
  return !comesFullCircle && (sawStopJob || stopRecords.length > 0);
}
