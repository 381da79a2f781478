import { describeError } from '../../diag/errors.ts';
import type { SocketReader } from '../../net/socket-reader.ts';
import type { ProcessStat } from '../../proc/stat.ts';
import { isJobConflict, type Limits } from '../../service/systemd/systemctl.ts';
import { monotonicMs, pause } from '../../sys/clock.ts';
import { isLate } from '../../sys/deadline.ts';
import { nameSockets, type Offered } from '../deciding/ports.ts';
import {
  type Conclusion,
  type Facts,
  nextStep,
  type Remedy,
  START_MS,
  STEADY_MS,
  type Step,
  type SupervisorState,
} from '../deciding/recovery.ts';
import { Offer, type OfferNow } from '../reading/offer.ts';
import type { Case } from './case.ts';
import { findSupervisor } from './supervisors/find.ts';
import type { Supervisor } from './supervisors/supervisor.ts';

/** For one question to systemd or to a container engine. One that passes is asked again. */
const ANSWER_MS = 60_000;
/** The same once resreap is being stopped. */
const LAST_ANSWER_MS = 2500;
const FIRST_POLL_MS = 250;
const MAX_POLL_MS = 3000;

/** How a recovery ended, and what the last look found. */
export interface RecoveryResult extends Conclusion {
  supervisor: Supervisor | undefined;
  facts: Facts | undefined;
  /** Where no look succeeded, every socket that must come back counts as owed. */
  offer: OfferNow;
  /** The sockets that had to come back. */
  fixed: Offered[];
  /** The remedies that were ours to add. */
  tried: Remedy[];
}

type RemedyStep = Extract<Step, { kind: 'remedy' }>;
type OnRemedy = (remedy: Remedy, facts: Facts) => void;

/** The turn of each supervisor that is being looked at. Its workers may have been ended together, and one remedy must do. */
const turns = new Map<string, Promise<unknown>>();

/** Notes what a service offers before an action, and afterwards takes the steps that bring it back. */
export class Recovery {
  readonly supervisor: Supervisor | undefined;
  readonly #offer: Offer;
  readonly #stop: AbortSignal;
  readonly #tried: Remedy[] = [];
  #byAction: Remedy[] = [];
  #onRemedy: OnRemedy = () => {};
  #announced: Remedy | undefined;
  #ranOutBlind = false;
  #sinceMs = 0;
  #steadySinceMs: number | undefined;
  #last: { facts: Facts; offer: OfferNow } | undefined;

  private constructor(supervisor: Supervisor | undefined, offer: Offer, stop: AbortSignal) {
    this.supervisor = supervisor;
    this.#offer = offer;
    this.#stop = stop;
  }

  /** Call before the action. Rejects if the service's supervisor does not answer in time. */
  static async prepare(
    { process, rule, inodesByFd }: Case,
    reader: SocketReader,
    stop: AbortSignal,
  ): Promise<Recovery> {
    const supervisor = await findSupervisor(process, rule, { deadlineMs: ANSWER_MS, signal: stop });
    return new Recovery(supervisor, await Offer.note(reader, process, supervisor, inodesByFd), stop);
  }

  isNewerThanAction(process: ProcessStat): boolean {
    return this.#offer.isNew(process);
  }

  /** For an action that was itself a restart. */
  countAsRestarted(): void {
    this.#byAction = ['restart'];
  }

  /** While the target still runs: whether its sockets still listen. */
  async isServing(): Promise<boolean> {
    return (await this.#offer.look()).owed.length === 0;
  }

  /** While the target still runs: whether somebody else has taken over. It never rejects. */
  async isLeftToOthers(): Promise<boolean> {
    const state = await this.supervisor?.look(this.#limits()).catch(() => undefined);
    return state?.leftToOthers !== undefined;
  }

  /** Takes steps until the service is back, or nothing more can be done. It never rejects. */
  async run(onRemedy: OnRemedy): Promise<RecoveryResult> {
    this.#onRemedy = onRemedy;
    this.#sinceMs = monotonicMs();
    this.#steadySinceMs = undefined;
    for (;;) {
      // A stop cuts short the look that is under way, so one more follows it.
      const isLast = this.#stop.aborted;
      const step = await this.#takeStep();
      if (isConclusion(step)) return this.#resultOf(step);
      if (isLast) return this.#resultOf(conclusionOnStop(step));
      const pollMs = Math.min(MAX_POLL_MS, Math.max(FIRST_POLL_MS, (monotonicMs() - this.#sinceMs) / 8));
      await pause(step.kind === 'settle' ? STEADY_MS / 2 : pollMs, this.#stop);
    }
  }

  /**
   * One more look at a service that was left down; undefined if that tells nothing yet. Remedies are taken this late
   * only if the supervisor did not answer in their time.
   */
  async recheck(): Promise<RecoveryResult | undefined> {
    if (this.#ranOutBlind) {
      const step = await inTurn(this.supervisor?.name, () => this.#lookAndAct());
      this.#ranOutBlind = !isConclusion(step);
      return isConclusion(step) ? this.#resultOf(step) : undefined;
    }
    const forever = Number.POSITIVE_INFINITY;
    const step = nextStep(await this.#look(), { tried: this.#allTried(), waitedMs: forever, steadyMs: forever });
    return this.#resultOf(isConclusion(step) ? step : { kind: 'down' });
  }

  async #takeStep(): Promise<Step> {
    try {
      return await inTurn(this.supervisor?.name, () => this.#lookAndAct());
    } catch (error) {
      this.#steadySinceMs = undefined;
      this.#ranOutBlind = monotonicMs() - this.#sinceMs >= START_MS;
      return this.#ranOutBlind ? { kind: 'unknown', reason: describeError(error) } : { kind: 'wait' };
    }
  }

  async #lookAndAct(): Promise<Step> {
    const facts = await this.#look();
    // A start whose answer came too late.
    if (this.#announced === 'start' && facts.supervisor?.hasRestarted && this.#tried.length === 0)
      this.#tried.push('start');
    const nowMs = monotonicMs();
    const isAtStake = this.supervisor !== undefined || this.#offer.fixed.length > 0;
    const steadyMs = isAtStake ? nowMs - (this.#steadySinceMs ?? nowMs) : STEADY_MS;
    const step = nextStep(facts, { tried: this.#allTried(), waitedMs: nowMs - this.#sinceMs, steadyMs });
    this.#steadySinceMs = step.kind === 'settle' ? (this.#steadySinceMs ?? nowMs) : undefined;
    if (step.kind !== 'remedy' || !this.supervisor || !facts.supervisor) return step;
    return this.#apply(step, this.supervisor, facts, facts.supervisor);
  }

  async #apply(step: RemedyStep, supervisor: Supervisor, facts: Facts, state: SupervisorState): Promise<Step> {
    if (step.remedy !== this.#announced) this.#onRemedy(step.remedy, facts);
    this.#announced = step.remedy;
    try {
      await supervisor.apply(step.remedy, state, this.#limits());
    } catch (error) {
      // A late request may still be carried out. A start is safe to repeat if it was not, and a restart is not.
      if (isLate(error) && step.remedy === 'restart') return this.#countAsTried(step);
      if (isLate(error) || this.#stop.aborted) throw error;
      // Something that it needs is still stopping, as with StopWhenUnneeded=, or somebody has just asked for a stop.
      if (isJobConflict(error) && monotonicMs() - this.#sinceMs < START_MS) return { kind: 'wait' };
      return { kind: 'down', reason: describeError(error) };
    }
    return this.#countAsTried(step);
  }

  #countAsTried(step: RemedyStep): Step {
    this.#tried.push(step.remedy);
    this.#sinceMs = monotonicMs();
    return step;
  }

  async #look(): Promise<Facts> {
    const state = await this.supervisor?.look(this.#limits());
    const offer = await this.#offer.look();
    const facts = {
      supervisor: this.supervisor && state && { ...this.supervisor.before, ...state },
      owed: nameSockets(offer.owed),
      servedByOthers: nameSockets(offer.servedByOthers),
      newcomer: offer.newcomer,
    };
    this.#last = { facts, offer };
    return facts;
  }

  #allTried(): Remedy[] {
    return [...this.#byAction, ...this.#tried];
  }

  #limits(): Limits {
    // A service that our signal stopped is still started when resreap itself is stopping.
    return this.#stop.aborted ? { deadlineMs: LAST_ANSWER_MS } : { deadlineMs: ANSWER_MS, signal: this.#stop };
  }

  #resultOf(conclusion: Conclusion): RecoveryResult {
    const unseen: OfferNow = { owed: this.#offer.fixed, excused: [], servedByOthers: [], newcomer: 'none' };
    const { facts, offer = unseen } = this.#last ?? {};
    return {
      ...conclusion,
      supervisor: this.supervisor,
      facts,
      offer,
      fixed: this.#offer.fixed,
      tried: [...this.#tried],
    };
  }
}

function isConclusion(step: Step): step is Conclusion {
  return step.kind !== 'wait' && step.kind !== 'settle' && step.kind !== 'remedy';
}

function conclusionOnStop({ kind }: Step): Conclusion {
  if (kind === 'settle') return { kind: 'back' };
  return {
    kind: 'unknown',
    reason: kind === 'remedy' ? 'it was told to start, and then resreap was stopped' : 'resreap was stopped',
  };
}

function inTurn<Result>(name: string | undefined, work: () => Promise<Result>): Promise<Result> {
  if (name === undefined) return work();
  const result = (turns.get(name) ?? Promise.resolve()).then(work);
  const turn: Promise<unknown> = result.catch(() => {}).then(() => turns.get(name) === turn && turns.delete(name));
  turns.set(name, turn);
  return result;
}
