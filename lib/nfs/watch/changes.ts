import { type MountReport, type MountStatus, SEVERITY } from '../status.ts';

export interface MountState {
  report: MountReport;
  /** What has been announced. Undefined while a new mount fails and has not yet failed often enough. */
  status: MountStatus | undefined;
  sinceMs: number;
  /** Failed checks in a row, and when the first was. */
  failures: number;
  failingSinceMs: number;
}

export interface Change {
  report: MountReport;
  from: MountStatus | 'new';
  to: MountStatus | 'gone';
  /** How long `from` lasted. */
  lastedMs: number;
}

/** One check's effect on what is known. A pure function; `kept` are paths that the check left out. */
export function advance(
  states: Map<string, MountState>,
  reports: MountReport[],
  { failuresToAlarm, nowMs, kept }: { failuresToAlarm: number; nowMs: number; kept?: Set<string> },
): { states: Map<string, MountState>; changes: Change[] } {
  const next = new Map([...states].filter(([path]) => kept?.has(path)));
  const changes: Change[] = [];
  for (const report of reports) {
    if (kept?.has(report.path)) continue;
    const old = states.get(report.path);
    const failures = SEVERITY[report.status] > 0 ? (old?.failures ?? 0) + 1 : 0;
    const failingSinceMs = failures > 1 ? (old?.failingSinceMs ?? nowMs) : nowMs;
    const state = { report, status: old?.status, sinceMs: old?.sinceMs ?? nowMs, failures, failingSinceMs };
    if (report.status !== state.status && (failures === 0 || failures >= failuresToAlarm)) {
      // An outage began at its first failed check, not when the alarm was raised.
      const beganMs = isAlarming(state) ? nowMs : failingSinceMs;
      changes.push({ report, from: state.status ?? 'new', to: report.status, lastedMs: beganMs - state.sinceMs });
      Object.assign(state, { status: report.status, sinceMs: beganMs });
    }
    next.set(report.path, state);
  }
  for (const [path, { report, status, sinceMs }] of states) {
    if (!next.has(path)) changes.push({ report, from: status ?? 'new', to: 'gone', lastedMs: nowMs - sinceMs });
  }
  return { states: next, changes };
}

export function isAlarming({ status }: Pick<MountState, 'status'>): boolean {
  return status !== undefined && SEVERITY[status] > 0;
}
