import type { Channel } from './log/channel.ts';

/** Times consecutive phases of one piece of work, for the debug log. */
export class Phases {
  readonly #durationsMs: Record<string, number> = {};
  #lastMs: number;

  /** Start at 0 to count from the start of the process. */
  constructor(startMs = performance.now()) {
    this.#lastMs = startMs;
  }

  end(phase: string): void {
    const nowMs = performance.now();
    this.#durationsMs[phase] = Math.round((nowMs - this.#lastMs) * 10) / 10;
    this.#lastMs = nowMs;
  }

  report(log: Channel, work: string, fields: Record<string, unknown> = {}): void {
    if (!log.enabled('debug')) return;
    const parts = Object.entries(this.#durationsMs).map(([phase, ms]) => `${phase} ${ms} ms`);
    log.debug(`${work} (${parts.join(', ')})`, { ...fields, phasesMs: this.#durationsMs });
  }
}

/** From the start of the process until a command is ready to work. */
export const startUp = new Phases(0);
