import { parseCgroup, userUnitIn } from '../../../proc/containers/cgroup.ts';
import type { ProcessInfo } from '../../../proc/process-info.ts';
import { isAlive, readStat } from '../../../proc/stat.ts';
import { readJobRecords } from '../../../service/systemd/journal.ts';
import { describeSpentStartLimit } from '../../../service/systemd/start-limit.ts';
import {
  isJobConflict,
  type Limits,
  queueJob,
  readJobType,
  resetFailed,
  type Unit,
} from '../../../service/systemd/systemctl.ts';
import {
  isActive,
  readDependents,
  readUnitStates,
  stateOf,
  type UnitState,
} from '../../../service/systemd/unit-state.ts';
import { isLate } from '../../../sys/deadline.ts';
import { isJob, NO_REVIVING } from '../../deciding/comeback.ts';
import { RESPAWN_MS, type Remedy, type SupervisorBefore, type SupervisorState } from '../../deciding/recovery.ts';
import { wasStoppedByOthers } from '../../deciding/stop-request.ts';
import { inCgroup, listProcesses } from '../../reading/process-tree.ts';
import type { Rule } from '../../rule.ts';
import { STOPPED_BY_OTHERS, type Supervisor, startedTogether } from './supervisor.ts';

/** A service of the system's systemd, or of a user's. */
export class UnitSupervisor implements Supervisor {
  readonly kind = 'unit';
  readonly name: string;
  readonly before: SupervisorBefore;
  readonly includes: (cgroups: string) => boolean;
  reasonToWait: string | undefined;
  readonly #unit: Unit;
  readonly #noted: UnitState;
  readonly #notedWallMs = Date.now();
  #dependents: UnitState[] = [];
  #latest: UnitState;
  #sawStopJob = false;
  #sawItDown = false;

  private constructor(unit: Unit, state: UnitState, target: ProcessInfo, rule: Rule) {
    this.#unit = unit;
    this.#noted = state;
    this.#latest = state;
    this.name = labelOfUnit(unit);
    this.includes = cgroupTestFor(unit);
    const main = state.mainPid > 0 ? readStat(state.mainPid) : undefined;
    const refusal = state.refusesStart ? 'it has RefuseManualStart=yes' : undefined;
    this.before = {
      isJob: isJob(state) || state.isPerConnection,
      objection: rule.revive === false ? NO_REVIVING : refusal,
      launchedTarget: !main || startedTogether(main, target),
      respawnMs: RESPAWN_MS,
    };
  }

  static async note(
    unit: Unit,
    state: UnitState,
    target: ProcessInfo,
    rule: Rule,
    limits: Limits,
  ): Promise<Supervisor> {
    const supervisor = new UnitSupervisor(unit, state, target, rule);
    supervisor.reasonToWait = await findReasonToWait(unit, state, rule, limits);
    supervisor.#dependents = await readDependents(unit, state, limits);
    return supervisor;
  }

  async look(limits: Limits): Promise<SupervisorState> {
    const others = [...this.#dependents.map(({ name }) => name), ...this.#noted.sockets];
    const states = await readUnitStates(this.#unit, [...new Set([this.#unit.name, ...others])], limits);
    const now = stateOf(this.#unit.name, states);
    const hasStopJob =
      now.hasJob && now.activeState !== 'activating' && (await readJobType(this.#unit, limits)) === 'stop';
    const phase = await this.#phaseOf(now);
    const hasRestarted = now.invocationId !== this.#noted.invocationId && isActive(now);
    this.#latest = now;
    this.#sawStopJob ||= hasStopJob;
    this.#sawItDown ||= hasRestarted || !isActive(now);
    const isStopping = hasStopJob || phase === 'stopped' || phase === 'gone';
    return {
      phase,
      status: isActive(now) && phase === 'stopped' ? 'without a process' : now.activeState,
      hasRestarted,
      leftToOthers: isStopping && (await this.#wasStoppedByOthers(now, limits)) ? STOPPED_BY_OTHERS : undefined,
      startsOnDemand: this.#noted.sockets.some((name) => isActive(stateOf(name, states))),
      dependents: this.#dependentsIn(states),
    };
  }

  async apply(remedy: Remedy, { dependents }: SupervisorState, limits: Limits): Promise<void> {
    if (remedy === 'start-dependents') {
      const starts = (dependents?.down ?? []).map((name) => queueJob('start', { ...this.#unit, name }, limits));
      // One that refuses must not keep the others down. The next look finds it.
      const refusals = (await Promise.allSettled(starts)).flatMap((one) =>
        one.status === 'rejected' ? [one.reason] : [],
      );
      const passing = refusals.find((error) => isLate(error) || isJobConflict(error));
      if (passing) throw passing;
      return;
    }
    // The look before the signal misses this where the journal is not kept.
    if (this.#latest.result === 'start-limit-hit') await resetFailed(this.#unit, limits);
    // A SysV script's unit stays active with nothing left in it.
    await queueJob(isActive(this.#latest) ? 'try-restart' : 'start', this.#unit, limits);
  }

  async #phaseOf(now: UnitState): Promise<SupervisorState['phase']> {
    const hasUnnoticedExit = now.mainPid > 0 && !isAlive(now.mainPid);
    if (isChanging(now) || hasUnnoticedExit) return 'changing';
    if (!isActive(now)) return now.isLoaded ? 'stopped' : 'gone';
    // RemainAfterExit= keeps a unit active with or without its daemon.
    const isEmpty = now.subState === 'exited' && inCgroup(await listProcesses(), this.includes).length === 0;
    return isEmpty ? 'stopped' : 'running';
  }

  async #wasStoppedByOthers(now: UnitState, limits: Limits): Promise<boolean> {
    const records = await readJobRecords(this.#unit, this.#notedWallMs, limits).catch((error) => {
      if (isLate(error)) throw error;
      return [];
    });
    const evidence = { before: this.#noted, now, dependents: this.#dependents, sawStopJob: this.#sawStopJob, records };
    return wasStoppedByOthers(evidence);
  }

  #dependentsIn(states: Map<string, UnitState>): SupervisorState['dependents'] {
    // While the unit itself stays up, nothing stops because of us.
    const now = this.#sawItDown ? this.#dependents.map(({ name }) => stateOf(name, states)) : [];
    const down = now.filter((state) => !isActive(state) || state.hasJob);
    return { down: down.map(({ name }) => name), areChanging: down.some(isChanging) };
  }
}

export function labelOfUnit({ name, user }: Unit): string {
  return user ? `${name} of uid ${user.uid}` : name;
}

export function cgroupTestFor({ name, user }: Unit): (cgroups: string) => boolean {
  return (cgroups) => {
    if (!user) return parseCgroup(cgroups).unit === name;
    const found = userUnitIn(cgroups);
    return found?.name === name && found.uid === user.uid;
  };
}

export async function findReasonToWait(
  unit: Unit,
  state: UnitState,
  rule: Rule,
  limits: Limits,
): Promise<string | undefined> {
  const job = state.hasJob ? await readJobType(unit, limits) : undefined;
  if (state.activeState === 'deactivating' || job === 'stop' || job === 'restart') {
    return `${labelOfUnit(unit)} is already being stopped, and systemd has a deadline for that`;
  }
  const wouldBeStarted = rule.action === 'restart-unit' || rule.revive !== false || state.restart !== 'no';
  if (!wouldBeStarted || isJob(state) || state.isPerConnection) return undefined;
  const spent = await describeSpentStartLimit(unit, state, limits);
  return spent && `${spent}, so it could not be started again`;
}

function isChanging({ hasJob, activeState }: UnitState): boolean {
  return hasJob || activeState.endsWith('activating');
}
