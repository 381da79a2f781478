import { randomBytes } from 'node:crypto';
import { closeSync, fstatSync, readSync } from 'node:fs';
import { Failure } from '../../diag/errors.ts';
import { monotonicMs, pause } from '../../sys/clock.ts';
import { formatSize } from '../../text/size.ts';
import type { Observation, Watch } from '../observation.ts';
import { type FrameParser, parseMessage } from './messages.ts';
import type { TargetTmp } from './target-tmp.ts';

const MAX_BYTES = 32 << 20;
const POLL_MS = 50;
/** A JVM changes classes at a safepoint, which a long collection can hold up. */
const ANSWER_DEADLINE_MS = 15_000;
const NEWLINE = 0x0a;

/**
 * How code of ours inside the target answers. Both sides hold the file open, and unlinking it asks that code to finish.
 * It unlinks the file itself when its time is up, so nothing is left even if we are killed.
 */
export class ReportFile {
  readonly #name = `.resreap-${randomBytes(8).toString('hex')}`;
  readonly #tmp: TargetTmp;
  readonly #fd: number;
  #position = 0;

  constructor(tmp: TargetTmp) {
    this.#tmp = tmp;
    this.#fd = tmp.create(this.#name);
  }

  /** As the target sees it. */
  get path(): string {
    return `/tmp/${this.#name}`;
  }

  async follow(watch: Watch, parseFrame: FrameParser): Promise<Observation> {
    const next = async (line?: string) => parseMessage(line ?? (await this.#awaitLine(watch)), parseFrame);
    if ((await next()) !== 'started') throw new Failure('its report is out of order');
    const startMs = monotonicMs();
    watch.onStart();
    const endMs = startMs + watch.durationMs;
    let line: string | undefined;
    while (line === undefined && monotonicMs() < endMs && !watch.finish.aborted && !watch.handle.hasExited()) {
      await pause(POLL_MS, watch.finish);
      line = this.#readLine();
    }
    const watchedMs = monotonicMs() - startMs;
    watch.onEnd();
    const wasReplaced = line !== undefined && watchedMs < watch.durationMs - 1000;
    this.#tmp.remove(this.#name);
    const findings = await next(line);
    if (findings === 'started') throw new Failure('its report is out of order');
    return {
      ...findings,
      watchedMs,
      notes: wasReplaced ? ['the trace ended early, because another took its place'] : [],
    };
  }

  close(): void {
    this.#tmp.remove(this.#name);
    closeSync(this.#fd);
  }

  async #awaitLine({ handle }: Watch): Promise<string> {
    const endMs = monotonicMs() + ANSWER_DEADLINE_MS;
    for (;;) {
      const line = this.#readLine();
      if (line !== undefined) return line;
      if (handle.hasExited() || monotonicMs() > endMs) {
        throw new Failure('it did not report back; it may be stalled, or its /tmp may be full');
      }
      await pause(POLL_MS);
    }
  }

  #readLine(): string | undefined {
    const { size } = fstatSync(this.#fd);
    if (size > MAX_BYTES) throw new Failure(`its report is larger than ${formatSize(MAX_BYTES)}`);
    const bytes = Buffer.alloc(Math.max(0, size - this.#position));
    readSync(this.#fd, bytes, 0, bytes.length, this.#position);
    const end = bytes.indexOf(NEWLINE);
    if (end < 0) return undefined;
    this.#position += end + 1;
    return bytes.toString('utf8', 0, end);
  }
}
