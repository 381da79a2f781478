import { hostname } from 'node:os';
import { describeError, Failure } from '../diag/errors.ts';
import { channel } from '../diag/log/channel.ts';
import type { LogRecord } from '../diag/log/record.ts';
import { httpRequest, TooLargeError } from '../net/http.ts';
import { pause } from '../sys/clock.ts';
import { withDeadline } from '../sys/deadline.ts';
import { clip, printable } from '../text/printable.ts';
import type { WebhookSettings } from './daemon-settings.ts';

const log = channel('service.webhook');
const PAYLOAD_VERSION = 1;
const MAX_QUEUED = 100;
const DEADLINE_MS = 5000;
const RETRY_DELAYS_MS = [500, 2000];
const DRAIN_MS = 1500;

/** Posts events in order, beside the daemon's work. When the queue is full, the oldest goes. */
export class Webhook {
  readonly #program: string;
  readonly #settings: WebhookSettings;
  readonly #onLost: () => void;
  readonly #queue: string[] = [];
  readonly #stop = new AbortController();
  #sending: Promise<void> | undefined;
  #isFailing = false;

  constructor(program: string, settings: WebhookSettings, onLost: () => void) {
    this.#program = program;
    this.#settings = settings;
    this.#onLost = onLost;
  }

  post(record: LogRecord): void {
    if (this.#queue.push(JSON.stringify(this.#payload(record))) > MAX_QUEUED) {
      this.#queue.shift();
      this.#onLost();
    }
    this.#sending ??= this.#sendAll();
  }

  async close(): Promise<void> {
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
    for (let body = this.#queue.shift(); body && !this.#stop.signal.aborted; body = this.#queue.shift()) {
      try {
        await this.#send(body);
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
    const request = { url: this.#settings.url, headers: { 'content-type': 'application/json' }, body, signal };
    for (let attempt = 0; ; attempt++) {
      let status = 0;
      try {
        ({ status } = await httpRequest({ ...request, method: 'POST', deadlineMs: DEADLINE_MS, maxBytes: 1 << 20 }));
        if (status < 300) return;
        throw new Failure(`it answered HTTP ${status}`);
      } catch (error) {
        const delayMs = RETRY_DELAYS_MS[attempt];
        const isFinal = error instanceof TooLargeError || (status > 0 && status < 500 && status !== 429);
        if (delayMs === undefined || isFinal) throw error;
        await pause(delayMs, signal);
        if (signal.aborted) throw error;
      }
    }
  }
}
