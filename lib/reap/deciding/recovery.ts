// The one rule for every action: what the service offered before must be back afterwards.
import { formatDuration } from '../../text/duration.ts';
import { listSome } from '../../text/printable.ts';

/** systemd's own default allows 90 s to stop and 90 s to start. */
export const START_MS = 200_000;
/** The time for a supervisor to start a successor. */
export const RESPAWN_MS = 5000;
/** The same, while other new processes suggest a script that sleeps or prepares first. */
export const BUSY_RESPAWN_MS = 30_000;
/** A wrapper script may outlive its child for a moment, and a bad start shows only after one. */
export const STEADY_MS = 2000;
const MAX_NAMED = 5;

/** What was known of the unit or container before the action. */
export interface SupervisorBefore {
  /** It was to end anyway, as a `Type=oneshot` job is. */
  isJob: boolean;
  /** Why resreap will not start or restart it; undefined if it may. */
  objection: string | undefined;
  /** The target started along with it, so a restart would start the target too. */
  launchedTarget: boolean;
  /** It may take this long to start a successor by itself. */
  respawnMs: number;
}

export interface SupervisorState {
  /** `gone` cannot be started. */
  phase: 'running' | 'changing' | 'stopped' | 'gone';
  /** The supervisor's own word, such as `failed`. */
  status: string;
  /** It has started anew since the action. */
  hasRestarted: boolean;
  /** Who has taken over: somebody who stopped it, or an orchestrator. Completes a sentence that starts with it. */
  leftToOthers?: string;
  /** A socket unit starts it for the next client. */
  startsOnDemand?: boolean;
  /** The units or containers that went down with it and are not back. */
  dependents?: { down: string[]; areChanging: boolean };
}

export interface Facts {
  /** Absent if nothing that we know of supervises the service. */
  supervisor?: SupervisorBefore & SupervisorState;
  /** The listening sockets that must come back, and have not. */
  owed: string[];
  /** The listening sockets of other programs in the same unit or container that still work. */
  servedByOthers: string[];
  /** Its processes that are newer than the action: one that runs the target's program, others, or none. */
  newcomer: 'successor' | 'other' | 'none';
}

export type Remedy = 'start' | 'restart' | 'start-dependents';

export interface Progress {
  /** Each is tried once: the budget allows one action, not a loop. */
  tried: Remedy[];
  /** Since the action, or the last remedy. */
  waitedMs: number;
  /** For how long all has looked well. */
  steadyMs: number;
}

export interface Conclusion {
  kind: 'back' | 'finished' | 'left-to-others' | 'down' | 'unknown';
  /** For the last three. */
  reason?: string;
}

/** `settle` waits to see that what is back stays. */
export type Step = { kind: 'wait' } | { kind: 'settle' } | { kind: 'remedy'; remedy: Remedy } | Conclusion;

const WAIT: Step = { kind: 'wait' };
const down = (reason: string): Step => ({ kind: 'down', reason });

/** What to do next, given how things stand. A pure function. */
export function nextStep(facts: Facts, progress: Progress): Step {
  const { supervisor } = facts;
  if (supervisor?.isJob) return { kind: 'finished' };
  if (supervisor?.leftToOthers) return { kind: 'left-to-others', reason: supervisor.leftToOthers };
  if (supervisor?.phase === 'changing') {
    return progress.waitedMs < START_MS ? WAIT : { kind: 'unknown', reason: `it is still ${supervisor.status}` };
  }
  const step = (supervisor && stepForSupervisor(supervisor, facts, progress)) ?? stepForSockets(facts, progress);
  const lastStep = step ?? (supervisor && stepForDependents(supervisor, progress));
  return lastStep ?? (progress.steadyMs < STEADY_MS ? { kind: 'settle' } : { kind: 'back' });
}

type Supervisor = NonNullable<Facts['supervisor']>;

function stepForSupervisor(supervisor: Supervisor, { owed }: Facts, { tried, waitedMs }: Progress): Step | undefined {
  if (supervisor.phase === 'running') return undefined;
  if (supervisor.phase === 'gone') {
    // Whatever ran it, such as a unit with `docker run --rm`, may make another.
    return waitedMs < supervisor.respawnMs ? WAIT : down('it was deleted when it stopped');
  }
  const wasStarted = tried.includes('start') || tried.includes('restart');
  if (!wasStarted && !supervisor.objection) return { kind: 'remedy', remedy: 'start' };
  if (supervisor.startsOnDemand && owed.length === 0) return undefined;
  return down(wasStarted ? `it was started again, but is ${supervisor.status}` : String(supervisor.objection));
}

function stepForSockets({ supervisor, owed, servedByOthers, newcomer }: Facts, progress: Progress): Step | undefined {
  if (owed.length === 0) return undefined;
  const wasStarted = progress.tried.includes('start') || progress.tried.includes('restart');
  // What is starting is never interrupted, however slow it is.
  if (newcomer === 'successor' || supervisor?.hasRestarted || wasStarted) {
    return progress.waitedMs < START_MS ? WAIT : down(`it has been starting for ${formatDuration(START_MS)}`);
  }
  const respawnMs = Math.max(supervisor?.respawnMs ?? RESPAWN_MS, newcomer === 'other' ? BUSY_RESPAWN_MS : 0);
  if (progress.waitedMs < respawnMs) return WAIT;
  if (!supervisor) return down('nothing has started it again');
  if (supervisor.objection) return down(supervisor.objection);
  if (servedByOthers.length > 0) {
    return down(`a restart would also interrupt other programs on ${listSome(servedByOthers, MAX_NAMED)}`);
  }
  if (!supervisor.launchedTarget)
    return down('the program was started later by other means, which a restart would not repeat');
  return { kind: 'remedy', remedy: 'restart' };
}

function stepForDependents({ dependents, objection }: Supervisor, { tried, waitedMs }: Progress): Step | undefined {
  if (!dependents || dependents.down.length === 0) return undefined;
  if (dependents.areChanging && waitedMs < START_MS) return WAIT;
  if (objection) return down(objection);
  return tried.includes('start-dependents') ? down('it did not start') : { kind: 'remedy', remedy: 'start-dependents' };
}
