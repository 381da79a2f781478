import { errorCode, Failure } from '../diag/errors.ts';
import { formatDuration } from '../text/duration.ts';

/** For what a start cannot do without, such as its config: a starved host answers within this, and a dead one never. */
export const SLOW_HOST_MS = 20_000;

export class DeadlineError extends Failure {
  static readonly CODE = 'ETIMEDOUT';
  readonly code = DeadlineError.CODE;

  constructor(ms: number) {
    super(`no answer within ${formatDuration(ms)}`);
  }
}

export function isLate(error: unknown): boolean {
  return errorCode(error) === DeadlineError.CODE;
}

/** Stops waiting after `ms`, or when `stop` aborts. The work itself goes on. */
export async function withDeadline<Result>(work: Promise<Result>, ms: number, stop?: AbortSignal): Promise<Result> {
  let timer: NodeJS.Timeout | undefined;
  let giveUp = () => {};
  const deadline = new Promise<never>((_, reject) => {
    // Timers run before I/O: after a spell without CPU, an answer that has come must win.
    timer = setTimeout(() => setImmediate(() => reject(new DeadlineError(ms))), ms);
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
  /** By key, the jobs that wait for a stuck one. */
  readonly #backlog = new Map<string, () => Promise<unknown>>();
  #queue: Promise<unknown> = Promise.resolve();
  #busy = false;

  constructor(deadlineMs: number) {
    this.#deadlineMs = deadlineMs;
  }

  /**
   * A job with a `backlogKey` is never dropped. Its caller stops waiting as any other does, but it still runs once the
   * lane is free, unless a later job with that key has taken its place.
   */
  run<Result>(job: () => Promise<Result>, backlogKey?: string): Promise<Result> {
    const result = this.#queue.then(() => {
      if (!this.#busy) return withDeadline(this.#occupy(job), this.#deadlineMs);
      if (backlogKey !== undefined) this.#backlog.set(backlogKey, job);
      throw new Failure('an earlier call is still stuck', new DeadlineError(this.#deadlineMs));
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
      this.#startBacklog();
    }
  }

  #startBacklog(): void {
    const [oldest] = this.#backlog;
    if (!oldest) return;
    const [key, job] = oldest;
    this.#backlog.delete(key);
    // Its caller has already been told that it is late.
    this.#occupy(job).catch(() => {});
  }
}
