import { Failure } from '../diag/errors.ts';
import { formatDuration } from '../text/duration.ts';

export class DeadlineError extends Failure {
  readonly code = 'ETIMEDOUT';

  constructor(ms: number) {
    super(`no answer within ${formatDuration(ms)}`);
  }
}

/** Stops waiting after `ms`, or when `stop` aborts. The work itself goes on. */
export async function withDeadline<Result>(work: Promise<Result>, ms: number, stop?: AbortSignal): Promise<Result> {
  let timer: NodeJS.Timeout | undefined;
  let giveUp = () => {};
  const deadline = new Promise<never>((_, reject) => {
    timer = setTimeout(() => reject(new DeadlineError(ms)), ms);
    giveUp = () => reject(new Failure('stopped'));
  });
  if (stop?.aborted) giveUp();
  stop?.addEventListener('abort', giveUp);
  try {
    return await Promise.race([work, deadline]);
  } finally {
    clearTimeout(timer);
    stop?.removeEventListener('abort', giveUp);
  }
}

let busyLanes = 0;

/** True while a thread of Node's pool may be stuck in the kernel, which would hang `process.exit`. */
export function hasBusyLane(): boolean {
  return busyLanes > 0;
}

/**
 * Runs thread-pool work one job at a time, each with a deadline. However long the kernel
 * holds a job, the lane uses one of the pool's four threads, and later jobs fail at once.
 */
export class Lane {
  readonly #deadlineMs: number;
  #queue: Promise<unknown> = Promise.resolve();
  #busy = false;

  constructor(deadlineMs: number) {
    this.#deadlineMs = deadlineMs;
  }

  run<Result>(job: () => Promise<Result>): Promise<Result> {
    const result = this.#queue.then(() => {
      if (this.#busy) throw new Failure('an earlier call is still stuck', new DeadlineError(this.#deadlineMs));
      return withDeadline(this.#occupy(job), this.#deadlineMs);
    });
    this.#queue = result.catch(() => {});
    return result;
  }

  async #occupy<Result>(job: () => Promise<Result>): Promise<Result> {
    this.#busy = true;
    busyLanes++;
    try {
      return await job();
    } finally {
      this.#busy = false;
      busyLanes--;
    }
  }
}
