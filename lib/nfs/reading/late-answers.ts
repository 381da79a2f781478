import { setMaxListeners } from 'node:events';
import { monotonicMs } from '../../sys/clock.ts';
import { withDeadline } from '../../sys/deadline.ts';
import { keepKeys } from '../../text/collections.ts';

/** How long a question may stay open, and how long after that its answer is still worth having. */
const OPEN_MS = 60_000;
const FRESH_MS = 60_000;

type Question<Answer> = (deadlineMs: number, stop: AbortSignal) => Promise<Answer>;

/** Keeps a question open when a check stops waiting for it, so that the next check has the answer. Close it when done. */
export class LateAnswers {
  readonly #open = new Map<string, { answer: Promise<unknown>; expiresMs: number; hasCome: boolean }>();
  readonly #stop = new AbortController();

  constructor() {
    setMaxListeners(0, this.#stop.signal);
  }

  /** Rejects after `waitMs`. An answer is given out once, and the question is then put anew. */
  async ask<Answer>(key: string, question: Question<Answer>, waitMs: number, stop?: AbortSignal): Promise<Answer> {
    keepKeys(this.#open, (other) => (this.#open.get(other)?.expiresMs ?? 0) > monotonicMs());
    const asked = this.#open.get(key) ?? this.#put(key, question, Math.max(OPEN_MS, waitMs));
    try {
      return (await withDeadline(asked.answer, waitMs, stop)) as Answer;
    } finally {
      if (asked.hasCome) this.#open.delete(key);
    }
  }

  close(): void {
    this.#stop.abort();
  }

  #put(key: string, question: Question<unknown>, deadlineMs: number) {
    const answer = question(deadlineMs, this.#stop.signal).finally(() => {
      asked.hasCome = true;
    });
    const asked = { answer, expiresMs: monotonicMs() + deadlineMs + FRESH_MS, hasCome: false };
    this.#open.set(key, asked);
    return asked;
  }
}
