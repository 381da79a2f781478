import { once } from 'node:events';
import type { Readable } from 'node:stream';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { pause } from '../../sys/clock.ts';
import type { Mark } from './script.ts';

const MAX_KEPT_BYTES = 64 << 10;

/** Reads what a host says before a mark, and leaves what follows the mark in the stream. */
export class Listener {
  readonly #stream: Readable;
  #said = Buffer.alloc(0);

  constructor(stream: Readable) {
    this.#stream = stream;
  }

  /** What has come since `forget`, or the end of it. */
  get said(): string {
    return this.#said.toString();
  }

  forget(): void {
    this.#said = Buffer.alloc(0);
  }

  /** Leaves what came before the mark in the stream too. */
  giveBack(): void {
    this.#stream.unshift(this.#said);
    this.forget();
  }

  /** Waits for the next piece. */
  async listen(mark: Mark, patienceMs: number): Promise<'mark' | 'more' | 'silence' | 'end'> {
    const chunk = await nextChunk(this.#stream, patienceMs);
    if (typeof chunk === 'string') return chunk;
    this.#said = Buffer.concat([this.#said.subarray(-MAX_KEPT_BYTES), chunk]);
    const at = this.#said.indexOf(mark.text);
    if (at < 0) return 'more';
    this.#stream.unshift(this.#said.subarray(at + mark.text.length));
    this.#said = this.#said.subarray(0, at);
    return 'mark';
  }

  /** False if the stream ends, or falls silent, before the mark. */
  async skipTo(mark: Mark, patienceMs: number): Promise<boolean> {
    for (;;) {
      const heard = await this.listen(mark, patienceMs);
      if (heard !== 'more') return heard === 'mark';
    }
  }
}

async function nextChunk(stream: Readable, patienceMs: number): Promise<Buffer | 'silence' | 'end'> {
  for (let isOverdue = false; ; ) {
    const chunk = stream.read();
    if (chunk) return chunk;
    if (stream.readableEnded || stream.destroyed) return 'end';
    if (isOverdue) return 'silence';
    const done = new AbortController();
    const events = ['readable', 'end', 'close'].map((name) => once(stream, name, { signal: done.signal }));
    // After a busy spell timers come first, while the bytes may be waiting in the socket.
    const overdue = pause(patienceMs, done.signal).then(() => nextTurn('overdue'));
    isOverdue = (await Promise.race([...events, overdue]).finally(() => done.abort())) === 'overdue';
  }
}
