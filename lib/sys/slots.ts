import { precondition } from '../diag/contracts.ts';
import { track } from '../diag/resources.ts';

/** Lets a fixed number of jobs run at once, in the order that they came. */
export class Slots {
  readonly #name: string;
  readonly #waiting: (() => void)[] = [];
  #free: number;

  constructor(name: string, count: number) {
    precondition(count >= 1, 'a pool has at least one slot');
    this.#name = name;
    this.#free = count;
  }

  async run<Result>(job: () => Promise<Result>): Promise<Result> {
    if (this.#free > 0) this.#free--;
    else await new Promise<void>((resolve) => this.#waiting.push(resolve));
    const release = track('slot', this.#name);
    try {
      return await job();
    } finally {
      release();
      const next = this.#waiting.shift();
      if (next) next();
      else this.#free++;
    }
  }
}
