import { DeadlineError, withDeadline } from '../sys/deadline.ts';

/** The longest that a timer can wait. */
export const FOR_EVER_MS = 2 ** 31 - 1;
/** sshd's own LoginGraceTime (sshd_config(5)). A second factor may wait for a tap on a phone. */
const AFTER_ANSWER_MS = 120_000;

/** A login's deadline, which does not run while a person is being asked. */
export class LoginClock {
  readonly #limitMs: number;
  #timer: NodeJS.Timeout | undefined;
  #fail: ((error: unknown) => void) | undefined;

  constructor(limitMs: number) {
    this.#limitMs = limitMs;
  }

  async limit<Result>(login: () => Promise<Result>, stop: AbortSignal): Promise<Result> {
    const failed = new Promise<never>((_, reject) => {
      this.#fail = reject;
    });
    this.#wind(this.#limitMs);
    try {
      return await withDeadline(Promise.race([login(), failed]), FOR_EVER_MS, stop);
    } finally {
      clearTimeout(this.#timer);
      this.#fail = undefined;
    }
  }

  /** If no answer can be had, the login fails with that reason. */
  async whileAsking(answering: Promise<string>): Promise<string | undefined> {
    clearTimeout(this.#timer);
    try {
      const answer = await answering;
      this.#wind(Math.max(this.#limitMs, AFTER_ANSWER_MS));
      return answer;
    } catch (error) {
      this.#fail?.(error);
      return undefined;
    }
  }

  #wind(ms: number): void {
    if (this.#fail) this.#timer = setTimeout(() => this.#fail?.(new DeadlineError(ms)), Math.min(ms, FOR_EVER_MS));
  }
}
