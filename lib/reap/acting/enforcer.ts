import { setMaxListeners } from 'node:events';
import { describeError } from '../../diag/errors.ts';
import { channel } from '../../diag/log/channel.ts';
import type { Level } from '../../diag/log/levels.ts';
import { track } from '../../diag/resources.ts';
import type { SocketReader } from '../../net/socket-reader.ts';
import { ifVisible } from '../../proc/procfs.ts';
import { identityKey, type ProcessIdentity, readIfRunning } from '../../proc/stat.ts';
import type { StoredBudget } from '../../service/state/stored-budget.ts';
import { monotonicMs } from '../../sys/clock.ts';
import { keepKeys } from '../../text/collections.ts';
import { formatDuration } from '../../text/duration.ts';
import { plural } from '../../text/printable.ts';
import { protectionOf } from '../deciding/protection.ts';
import { type Restraint, restraintOfRule } from '../deciding/restraint.ts';
import { labelOf, programNameOf, serviceOf, workloadOf } from '../deciding/service.ts';
import type { Outcome, ServiceFate } from '../incidents/record.ts';
import type { IncidentStore } from '../incidents/store.ts';
import { readKinship } from '../reading/kinship.ts';
import type { Survey } from '../reading/survey.ts';
import { nameSurvivors } from './aftermath.ts';
import { type Case, fieldsOf } from './case.ts';
import { Outages } from './outages.ts';
import { Pauses } from './pauses.ts';
import { Response } from './response.ts';
import { StartUpGrace } from './start-up-grace.ts';
import { TriedSockets } from './tried-sockets.ts';

const log = channel('reap.act');
const FIRST_RETRY_MS = 1000;
const MAX_RETRY_MS = 60_000;

/** The actions that start together: they share a cap, and have no cool-down between them. */
export interface Round {
  atMs: number;
  maxActions: number;
  started: number;
  dryRun: boolean;
}

interface Hold {
  process: ProcessIdentity;
  untilMs: number;
  retryMs: number;
  incidentId: string | undefined;
}

const OUTCOME_LEVELS: Record<Outcome['result'], Level> = {
  ended: 'notice',
  restarted: 'notice',
  signalled: 'notice',
  deferred: 'warning',
  spared: 'warning',
  withdrawn: 'info',
  interrupted: 'warning',
  refused: 'notice',
  survived: 'error',
  failed: 'error',
};

/** The one gate in front of every action. Responses run beside the scan, one per process or unit. */
export class Enforcer {
  readonly outages = new Outages();
  /** The earlier name of `outages`. */
  readonly downUnits = this.outages;
  readonly #reader: SocketReader;
  readonly #pauses = new Pauses();
  readonly #tried = new TriedSockets();
  readonly #grace: StartUpGrace;
  readonly #budget: StoredBudget;
  readonly #incidents: IncidentStore;
  readonly #stop = new AbortController();
  readonly #running = new Map<string, Promise<Outcome>>();
  readonly #holds = new Map<string, Hold>();
  readonly #lateExits = new Set<Promise<void>>();
  /** By process, the last response that did something to it, while that still waits for a late exit. */
  readonly #lastToAct = new Map<string, Response>();

  constructor(budget: StoredBudget, incidents: IncidentStore, reader: SocketReader) {
    // Every hook and restart under way listens to it.
    setMaxListeners(0, this.#stop.signal);
    this.#budget = budget;
    this.#grace = new StartUpGrace(budget);
    this.#reader = reader;
    this.#incidents = incidents;
  }

  /** The first reason not to act on this case now; undefined if there is none. */
  restraint(accused: Case, round: Round): Restraint | undefined {
    return (
      this.#immunity(accused, round) ??
      restraintOfRule(accused.rule, accused.process, accused.offence) ??
      (round.dryRun ? { kind: 'dry-run', reason: 'this is a dry run' } : undefined) ??
      this.#earlierAction(accused, round) ??
      this.#allowance(accused, round)
    );
  }

  /** Only for a case without a restraint. The promise never rejects. */
  start(accused: Case, round: Round): Promise<Outcome> {
    round.started++;
    const locks = locksOf(accused);
    const releases = locks.map((lock) => track('lock', lock, accused));
    const response = this.#respond(accused, round.atMs).finally(() => {
      for (const lock of locks) this.#running.delete(lock);
      for (const release of releases) release();
    });
    for (const lock of locks) this.#running.set(lock, response);
    return response;
  }

  /** Call after each scan, before its cases. */
  observe({ holders, unowned, atMs }: Survey): void {
    this.#pauses.observe(
      holders.map(({ process }) => process),
      atMs,
    );
    this.#tried.keepHeld(holders, unowned);
    this.outages.recheck(atMs);
    this.forgetExited();
  }

  forgetExited(): void {
    const exited = [...this.#holds].filter(([, hold]) => !ifVisible(() => readIfRunning(hold.process)));
    keepKeys(this.#holds, (key) => !exited.some(([gone]) => gone === key));
  }

  /** Resolves when the responses now under way have finished. */
  async idle(): Promise<void> {
    await Promise.all([...this.#running.values(), this.outages.idle()]);
  }

  /** Ends hooks, and sends no further signal. */
  async stop(): Promise<void> {
    this.#stop.abort();
    await Promise.all([this.idle(), ...this.#lateExits]);
  }

  #immunity({ rule, process }: Case, { atMs }: Round): Restraint | undefined {
    const protection = protectionOf(process, rule, readKinship(process));
    if (protection) return { kind: 'protected', reason: protection };
    const pause = this.#pauses.reasonToSpare(process, atMs);
    return pause ? { kind: 'paused', reason: pause } : undefined;
  }

  #earlierAction(accused: Case, { atMs }: Round): Restraint | undefined {
    const isHeld = atMs < (this.#holds.get(identityKey(accused.process))?.untilMs ?? 0);
    if (isHeld || this.#stop.signal.aborted || locksOf(accused).some((lock) => this.#running.has(lock))) {
      return { kind: 'engaged', reason: 'it is being dealt with, or just was' };
    }
    const attempt = this.#tried.blocking(accused, atMs);
    if (attempt?.keptBy) {
      return {
        kind: 'shared-sockets',
        reason: `ending a process did not free these sockets, which are held by ${attempt.keptBy}`,
      };
    }
    if (attempt) return { kind: 'engaged', reason: 'another process with these sockets is being dealt with' };
    const graceMs = this.#grace.coveringMs(accused, atMs);
    if (!graceMs) return undefined;
    return { kind: 'starting', reason: `it may still be starting, and gets ${formatDuration(graceMs)} to accept` };
  }

  #allowance(accused: Case, round: Round): Restraint | undefined {
    const refusal = budgetsOf(accused)
      .map((target) => this.#budget.refusal(target, accused.rule.budget, round.atMs))
      .find(Boolean);
    if (refusal || round.started < round.maxActions) return refusal;
    return { kind: 'scan-cap', reason: `this scan has used its cap of ${plural(round.maxActions, 'action')}` };
  }

  async #respond(accused: Case, atMs: number): Promise<Outcome> {
    const { rule, process } = accused;
    const earlier = this.#holds.get(identityKey(process));
    const spends = budgetsOf(accused).map((target) => this.#budget.spend(target, rule.budget, atMs));
    const grace = this.#grace.grant(accused, atMs);
    const endAttempt = this.#tried.begin(accused, atMs);
    let committed = false;
    const response = new Response({
      // A hook that keeps sparing a process renews one record, and does not push the others out.
      openIncident: (confirmed) => this.#incidents.open(confirmed, earlier?.incidentId),
      commit: () => {
        committed = true;
        return this.#budget.claim(spends, rule.budget);
      },
      reader: this.#reader,
      stop: this.#stop.signal,
    });
    const outcome = await response.run(accused);
    const sockets = outcome.aftermath?.sockets;
    endAttempt(sockets?.remaining ? nameSurvivors(sockets.holders) : undefined);
    if (!committed || outcome.result === 'withdrawn' || outcome.result === 'deferred') {
      for (const spend of grace ? [...spends, grace] : spends) this.#budget.refund(spend);
      if (committed) await this.#budget.save();
    }
    this.#hold(process, outcome, response);
    this.#report(accused, outcome, response);
    if (response.acted) this.#lastToAct.delete(identityKey(process));
    if (response.acted && !response.hasSeenExit) this.#awaitLateExit(accused, response);
    return outcome;
  }

  #hold(process: ProcessIdentity, { result }: Outcome, { incident, acted }: Response): void {
    const earlier = this.#holds.get(identityKey(process));
    const retryMs = earlier ? Math.min(earlier.retryMs * 2, MAX_RETRY_MS) : FIRST_RETRY_MS;
    const untilMs = result === 'survived' ? Number.POSITIVE_INFINITY : monotonicMs() + retryMs;
    // The record of a signal is never renewed: a server that reloads in place may leak again.
    const incidentId = acted ? undefined : (incident?.id ?? earlier?.incidentId);
    this.#holds.set(identityKey(process), { process, untilMs, retryMs, incidentId });
  }

  #report(accused: Case, { result, detail, aftermath }: Outcome, { incident, acted }: Response): void {
    const fate = aftermath?.service;
    if (fate && acted) this.outages.note({ service: programNameOf(accused.process), fate }, acted.recovery);
    const record = incident?.id ? ` (incident ${incident.id})` : '';
    log[levelOf(result, fate)](`${labelOf(accused.process)} ${result}: ${detail}${record}`, {
      event: 'outcome',
      outcome: result,
      incident: incident?.id,
      ...(fate && { serviceState: fate.state, portsDown: fate.ports }),
      ...fieldsOf(accused),
    });
  }

  #awaitLateExit(accused: Case, response: Response): void {
    const key = identityKey(accused.process);
    // If a later response acts on the process, the exit is that one's to follow.
    const isSuperseded = async () => {
      await this.#running.get(key);
      return this.#lastToAct.get(key) !== response;
    };
    this.#lastToAct.set(key, response);
    const waiting = response
      .awaitLateExit(isSuperseded)
      .then((outcome) => outcome && this.#report(accused, outcome, response))
      .catch((error) =>
        log.warning(`lost sight of ${labelOf(accused.process)}: ${describeError(error)}`, { event: 'blind' }),
      )
      .finally(() => {
        this.#lateExits.delete(waiting);
        if (this.#lastToAct.get(key) === response) this.#lastToAct.delete(key);
      });
    this.#lateExits.add(waiting);
  }
}

function levelOf(result: Outcome['result'], fate: ServiceFate | undefined): Level {
  const isAnythingDown = fate && fate.ports.length + fate.units.length + fate.containers.length > 0;
  if (isAnythingDown) return 'crit';
  return fate?.state === 'unknown' ? 'warning' : OUTCOME_LEVELS[result];
}

function budgetsOf({ process }: Case): string[] {
  const workload = workloadOf(process);
  return [serviceOf(process), ...(workload ? [workload] : [])];
}

function locksOf({ rule, process }: Case): string[] {
  return rule.action === 'restart-unit' ? [identityKey(process), serviceOf(process)] : [identityKey(process)];
}
