import { joinNotes, type MountReport, type MountStatus, nameOf, SEVERITY } from '../status.ts';

/** In multiples of the failures that raise an alarm: how many checks are remembered, and how many good ones end flapping. */
const HISTORY = 5;
const CALM = 3;

export interface MountState {
  report: MountReport;
  /** What has been announced. Undefined while a new mount fails and has not yet failed often enough. */
  status: MountStatus | undefined;
  sinceMs: number;
  /** Failed checks in a row, and when the first was. */
  failures: number;
  failingSinceMs: number;
  /** Which of the recent checks failed, the latest last. A recovery wipes it. */
  recent: boolean[];
  /** The alarm is for failing often, so one good check does not end it. */
  isFlapping: boolean;
}

export interface Change {
  report: MountReport;
  from: MountStatus | 'new';
  to: MountStatus | 'gone';
  /** How long `from` lasted. */
  lastedMs: number;
}

interface Rules {
  failuresToAlarm: number;
  nowMs: number;
  /** Paths that the check left out. */
  kept?: Set<string>;
  /** Mounts whose failure will not show again, and so counts at once. */
  urgent?: Set<string>;
}

/** One check's effect on what is known. A pure function. */
export function advance(
  states: Map<string, MountState>,
  reports: MountReport[],
  rules: Rules,
): { states: Map<string, MountState>; changes: Change[] } {
  const { kept, nowMs } = rules;
  const next = new Map([...states].filter(([name]) => kept?.has(name)));
  const changes: Change[] = [];
  for (const report of reports) {
    const name = nameOf(report);
    if (kept?.has(name)) continue;
    const { state, change } = step(states.get(name), report, rules);
    next.set(name, state);
    if (change) changes.push(change);
  }
  for (const [name, { report, status, sinceMs }] of states) {
    if (!next.has(name)) changes.push({ report, from: status ?? 'new', to: 'gone', lastedMs: nowMs - sinceMs });
  }
  return { states: next, changes };
}

export function isAlarming({ status }: Pick<MountState, 'status'>): boolean {
  return status !== undefined && SEVERITY[status] > 0;
}

interface Transition {
  state: MountState;
  change?: Change;
}

function step(old: MountState | undefined, report: MountReport, rules: Rules): Transition {
  const state = withCheckCounted(old, report, rules);
  return state.failures > 0 ? afterFailure(state, rules) : afterSuccess(state, rules);
}

function withCheckCounted(
  old: MountState | undefined,
  report: MountReport,
  { failuresToAlarm, nowMs }: Rules,
): MountState {
  const hasFailed = SEVERITY[report.status] > 0;
  const failures = hasFailed ? (old?.failures ?? 0) + 1 : 0;
  return {
    report,
    status: old?.status,
    sinceMs: old?.sinceMs ?? nowMs,
    failures,
    failingSinceMs: failures > 1 ? (old?.failingSinceMs ?? nowMs) : nowMs,
    recent: [...(old?.recent ?? []), hasFailed].slice(-HISTORY * failuresToAlarm),
    isFlapping: old?.isFlapping ?? false,
  };
}

function afterSuccess(state: MountState, { failuresToAlarm, nowMs }: Rules): Transition {
  if (state.isFlapping && state.recent.slice(-CALM * failuresToAlarm).includes(true)) return { state };
  return announce(isAlarming(state) ? { ...state, recent: [], isFlapping: false } : state, state.report, nowMs);
}

function afterFailure(state: MountState, { failuresToAlarm, nowMs, urgent }: Rules): Transition {
  const { report, failures, recent } = state;
  if (failures >= failuresToAlarm || urgent?.has(nameOf(report))) return announce(state, report, nowMs);
  const failed = recent.filter(Boolean).length;
  const isWorse = SEVERITY[report.status] > SEVERITY[state.status ?? 'ok'];
  if (failed <= failuresToAlarm || !isWorse) return { state };
  const detail = joinNotes(`${failed} of the last ${recent.length} checks failed`, report.detail);
  return announce({ ...state, isFlapping: true }, { ...report, detail }, nowMs);
}

function announce(state: MountState, report: MountReport, nowMs: number): Transition {
  if (report.status === state.status) return { state };
  // An outage began at its first failed check, not when the alarm was raised.
  const beganMs = isAlarming(state) ? nowMs : state.failingSinceMs;
  return {
    state: { ...state, status: report.status, sinceMs: beganMs },
    change: { report, from: state.status ?? 'new', to: report.status, lastedMs: beganMs - state.sinceMs },
  };
}
