import type { Clients } from '../reading/clients.ts';

export interface Count {
  atMs: number;
  count: number;
  clients?: Clients;
}

/** Samples kept for each window, however long it is. */
const WINDOW_SAMPLES = 60;

/** Counts over a sliding window, by key. A key that a scan does not extend is forgotten. */
export class Series {
  #counts = new Map<string, Count[]>();
  #extended = new Map<string, Count[]>();

  /** The last sample before the window is included, since it tells the count at the window's start. */
  within(key: string, nowMs: number, windowMs: number): Count[] {
    const counts = this.#counts.get(key) ?? [];
    const start = counts.findLastIndex(({ atMs }) => atMs <= nowMs - windowMs);
    return counts.slice(Math.max(0, start));
  }

  extend(key: string, next: Count, windowMs: number): void {
    const counts = this.within(key, next.atMs, windowMs);
    const last = counts.at(-1);
    const isDue = !last || next.atMs - last.atMs >= windowMs / WINDOW_SAMPLES;
    this.#extended.set(key, isDue ? [...counts, next] : counts);
  }

  has(key: string): boolean {
    return this.#counts.has(key);
  }

  endScan(): void {
    this.#counts = this.#extended;
    this.#extended = new Map();
  }
}
