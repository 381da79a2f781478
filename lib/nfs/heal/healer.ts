import { channel } from '../../diag/log/channel.ts';
import type { Level } from '../../diag/log/levels.ts';
import type { StoredBudget } from '../../service/state/stored-budget.ts';
import { monotonicMs } from '../../sys/clock.ts';
import { Slots } from '../../sys/slots.ts';
import { keepKeys } from '../../text/collections.ts';
import type { CheckSettings } from '../settings.ts';
import type { MountState } from '../watch/changes.ts';
import { Cure, type CureContext, type HealOutcome, type HealResult, type HealSettings } from './cure.ts';
import type { Vetting } from './vetting.ts';

const log = channel('nfs.heal');

const OUTCOMES: Record<HealOutcome, [level: Level, verdict: string]> = {
  remounted: ['notice', 'was remounted'],
  'dry-run': ['warning', 'is left alone in this dry run:'],
  refused: ['warning', 'is not remounted:'],
  'budget-spent': ['crit', 'is not remounted:'],
  failed: ['error', 'could not be remounted:'],
};

/** It never rejects. */
export type RunCure = (
  path: string,
  context: CureContext,
  check: CheckSettings,
  heal: HealSettings,
) => Promise<HealResult>;

const runCure: RunCure = (path, context, check, heal) => new Cure(context, check, heal).run(path);

/** Starts a cure for each stale mount, beside the checks. */
export class Healer {
  /** Paths that checks should leave alone for the moment. */
  readonly busy = new Set<string>();
  /** The last attempt on each mount that is still broken. */
  readonly attempts = new Map<string, { atMs: number; result?: HealResult; running?: Promise<void> }>();
  readonly #context: CureContext;
  readonly #cure: RunCure;
  readonly #slots = new Slots('remount', 2);
  readonly #stop = new AbortController();

  constructor(budget: StoredBudget, vetting: Vetting, cure = runCure) {
    this.#cure = cure;
    this.#context = { budget, vetting, busy: this.busy, turns: new Slots('swap', 1), stop: this.#stop.signal };
  }

  consider(states: Map<string, MountState>, check: CheckSettings, heal: HealSettings | undefined): void {
    const stale = [...states.values()].filter(({ status, report }) => status === 'stale' && report.status === 'stale');
    const paths = new Set(stale.map(({ report }) => report.path));
    keepKeys(this.attempts, (path) => this.attempts.get(path)?.running !== undefined || paths.has(path));
    if (!heal) return;
    for (const path of paths) if (this.#isDue(path, heal)) this.#start(path, check, heal);
  }

  async stop(): Promise<void> {
    this.#stop.abort();
    await Promise.all([...this.attempts.values()].map(({ running }) => running));
  }

  #isDue(path: string, { budget }: HealSettings): boolean {
    const last = this.attempts.get(path);
    return !last || (!last.running && monotonicMs() - last.atMs >= budget.cooldownMs);
  }

  #start(path: string, check: CheckSettings, heal: HealSettings): void {
    const earlier = this.attempts.get(path)?.result;
    const finish = (result: HealResult) => {
      // An attempt that came to nothing starts no cool-down.
      this.attempts.set(path, { atMs: result ? monotonicMs() : Number.NEGATIVE_INFINITY, result: result ?? earlier });
      if (result && isNews(result, earlier)) say(path, result);
    };
    const running = this.#slots.run(() => this.#cure(path, this.#context, check, heal)).then(finish);
    this.attempts.set(path, { atMs: monotonicMs(), result: earlier, running });
  }
}

function isNews([outcome, detail]: NonNullable<HealResult>, earlier: HealResult): boolean {
  return outcome === 'remounted' || detail !== earlier?.[1];
}

function say(path: string, [outcome, detail]: NonNullable<HealResult>): void {
  const [level, verdict] = OUTCOMES[outcome];
  log[level](`${path} ${verdict} ${detail}`, { event: 'remount', outcome, path });
}
