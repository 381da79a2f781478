import { hostname } from 'node:os';
import { describeError, Failure } from '../../diag/errors.ts';
import { channel } from '../../diag/log/channel.ts';
import { passes } from '../../diag/log/levels.ts';
import type { LogRecord } from '../../diag/log/record.ts';
import { httpRequest, TooLargeError } from '../../net/http/http.ts';
import { retryAfterMs } from '../../net/http/retry-after.ts';
import { monotonicMs, pause } from '../../sys/clock.ts';
import { withDeadline } from '../../sys/deadline.ts';
import { clip, printable } from '../../text/printable.ts';
import type { WebhookSettings } from '../daemon-settings.ts';

const log = channel('service.webhook');
const PAYLOAD_VERSION = 1;
const MAX_QUEUED = 100;
const DEADLINE_MS = 5000;
const RETRY_DELAYS_MS = [500, 2000];
/** Slack allows one message a second. */
const PACE_MS = 1000;
/** How long one event may be held back by a server that asks us to wait. */
const MAX_HELD_MS = 600_000;
const DRAIN_MS = 1500;

/** Posts events in order, beside the daemon's work. When the queue is full, the oldest that is no error goes. */
export class Webhook {
  readonly #program: string;
  readonly #settings: WebhookSettings;
  readonly #onLost: () => void;
  readonly #queue: { body: string; isUrgent: boolean }[] = [];
  readonly #closing = new AbortController();
  readonly #stop = new AbortController();
  #sending: Promise<void> | undefined;
  #isFailing = false;
  #isPaced: boolean;
  #postedMs = Number.NEGATIVE_INFINITY;
  /** Set by Retry-After. It holds for every event, not only the refused one. */
  #notBeforeMs = 0;

  constructor(program: string, settings: WebhookSettings, onLost: () => void) {
    this.#program = program;
    this.#settings = settings;
    this.#onLost = onLost;
    this.#isPaced = settings.format === 'slack';
  }

  post(record: LogRecord): void {
    this.#queue.push({ body: JSON.stringify(this.#payload(record)), isUrgent: passes(record.level, 'error') });
    if (this.#queue.length > MAX_QUEUED) {
      const oldestMinor = this.#queue.findIndex(({ isUrgent }) => !isUrgent);
      this.#queue.splice(Math.max(0, oldestMinor), 1);
      this.#onLost();
    }
    this.#sending ??= this.#sendAll();
  }

  async close(): Promise<void> {
    this.#closing.abort();
    await withDeadline(this.#sending ?? Promise.resolve(), DRAIN_MS).catch(() => this.#stop.abort());
    await this.#sending;
  }

  #payload({ msg, channel: _, ...fields }: LogRecord): object {
    if (this.#settings.format === 'json') {
      return { version: PAYLOAD_VERSION, program: this.#program, host: hostname(), message: msg, ...fields };
    }
    // Unescaped, a process named <!channel> would page everyone.
    const text = clip(printable(`${this.#program} on ${hostname()} (${fields.level}): ${msg}`), 3000);
    return { text: text.replaceAll('&', '&amp;').replaceAll('<', '&lt;').replaceAll('>', '&gt;'), mrkdwn: false };
  }

  async #sendAll(): Promise<void> {
    for (let next = this.#queue.shift(); next && !this.#stop.signal.aborted; next = this.#queue.shift()) {
      try {
        await this.#send(next.body);
        this.#isFailing = false;
      } catch (error) {
        this.#onLost();
        if (!this.#isFailing)
          log.warning(`cannot post to the webhook at ${this.#settings.url.host}: ${describeError(error)}`);
        this.#isFailing = true;
      }
    }
    this.#sending = undefined;
  }

  async #send(body: string): Promise<void> {
    const { signal } = this.#stop;
    const giveUpMs = monotonicMs() + MAX_HELD_MS;
    const delaysMs = [...RETRY_DELAYS_MS];
    for (;;) {
      let status = 0;
      try {
        status = await this.#postInTurn(body);
        if (status < 300) return;
        throw new Failure(`it answered HTTP ${status}`);
      } catch (error) {
        const delayMs = this.#nextDelayMs(delaysMs, giveUpMs);
        if (delayMs === undefined || isFinal(error, status)) throw error;
        await pause(delayMs, signal);
        if (signal.aborted) throw error;
      }
    }
  }

  /** Being told when to come back is no failure, and uses up no try. */
  #nextDelayMs(delaysMs: number[], giveUpMs: number): number | undefined {
    const wasToldToWait = this.#notBeforeMs > monotonicMs();
    return wasToldToWait && this.#notBeforeMs < giveUpMs ? 0 : delaysMs.shift();
  }

  async #postInTurn(body: string): Promise<number> {
    const { signal } = this.#stop;
    if (this.#notBeforeMs > monotonicMs()) await pause(this.#notBeforeMs - monotonicMs(), signal);
    // A short burst is allowed, so the last events before a stop need not wait.
    if (this.#isPaced) await pause(Math.max(0, this.#postedMs + PACE_MS - monotonicMs()), this.#closing.signal);
    if (signal.aborted) throw new Failure('stopped');
    const { status, headers } = await httpRequest({
      url: this.#settings.url,
      method: 'POST',
      headers: { 'content-type': 'application/json' },
      body,
      signal,
      deadlineMs: DEADLINE_MS,
      maxBytes: 1 << 20,
    });
    this.#postedMs = monotonicMs();
    this.#isPaced ||= status === 429;
    const askedMs = status === 429 || status === 503 ? retryAfterMs(headers['retry-after']) : undefined;
    if (askedMs !== undefined) this.#notBeforeMs = this.#postedMs + Math.min(Math.max(askedMs, PACE_MS), MAX_HELD_MS);
    return status;
  }
}

/** Another try would get the same answer. */
function isFinal(error: unknown, status: number): boolean {
  return error instanceof TooLargeError || (status > 0 && status < 500 && status !== 429);
}
