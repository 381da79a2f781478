import { keepKeys } from '../text/collections.ts';

const REMIND_MS = 3_600_000;

/** Keeps a standing condition from filling the log: it is due when it starts, then hourly. */
export class Reminders {
  readonly #saidMs = new Map<string, number>();
  #raised = new Set<string>();

  /** Call for each condition that holds in this tick. */
  isDue(key: string, nowMs: number): boolean {
    this.#raised.add(key);
    if (nowMs - (this.#saidMs.get(key) ?? Number.NEGATIVE_INFINITY) < REMIND_MS) return false;
    this.#saidMs.set(key, nowMs);
    return true;
  }

  /** Forgets the conditions that this tick did not raise. */
  endTick(): void {
    keepKeys(this.#saidMs, (key) => this.#raised.has(key));
    this.#raised = new Set();
  }
}
