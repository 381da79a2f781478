import { setMaxListeners } from 'node:events';
import { monotonicMs } from '../../sys/clock.ts';
import { withDeadline } from '../../sys/deadline.ts';
import { keepKeys } from '../../text/collections.ts';

/** How long a question may stay open, and how long after that its answer is still worth having. */
const OPEN_MS = 60_000;
const FRESH_MS = 60_000;

type Question<Answer> = (deadlineMs: number, stop: AbortSignal) => Promise<Answer>;

interface OpenQuestion {
  answer: Promise<unknown>;
  expiresMs: number;
  /** Undefined until the answer has come. */
  tookMs?: number;
}

/** Keeps a question open when a check stops waiting for it, so that the next check has the answer. Close it when done. */
export class LateAnswers {
  readonly #open = new Map<string, OpenQuestion>();
  readonly #stop = new AbortController();

  constructor() {
    setMaxListeners(0, this.#stop.signal);
  }

  /** Rejects after `waitMs`. An answer is given out once. */
  async ask<Answer>(key: string, question: Question<Answer>, waitMs: number, stop?: AbortSignal): Promise<Answer> {
    keepKeys(this.#open, (other) => (this.#open.get(other)?.expiresMs ?? 0) > monotonicMs());
    const put = () => this.#put(key, question, Math.max(OPEN_MS, waitMs));
    const asked = this.#open.get(key) ?? put();
    try {
      return (await withDeadline(asked.answer, waitMs, stop)) as Answer;
    } finally {
      if (asked.tookMs !== undefined) this.#open.delete(key);
      // What was slow will be so again, and every other check would go without its answer.
      if ((asked.tookMs ?? 0) > waitMs && !this.#stop.signal.aborted) put();
    }
  }

  close(): void {
    this.#stop.abort();
  }

  #put(key: string, question: Question<unknown>, deadlineMs: number): OpenQuestion {
    const startMs = monotonicMs();
    const answer = question(deadlineMs, this.#stop.signal).finally(() => {
      asked.tookMs = monotonicMs() - startMs;
    });
    // Nobody may come for it.
    answer.catch(() => {});
    const asked: OpenQuestion = { answer, expiresMs: startMs + deadlineMs + FRESH_MS };
    this.#open.set(key, asked);
    return asked;
  }
}
