import { writeSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { errorCode } from '../errors.ts';
import { faultPoint } from '../faults.ts';
import type { Destination } from './record.ts';

const MAX_BACKLOG_BYTES = 1 << 20;
const RETRY_MS = 20;
const beforeWrite = faultPoint('log.write', ['EAGAIN', 'EPIPE', 'ENOSPC']);

/** Writes to a non-blocking descriptor. A slow reader gets a bounded backlog, and lost lines are counted. */
export class LineWriter implements Destination {
  readonly #fd: number;
  readonly #lossNotice: (lostLines: number) => string;
  readonly #backlog: Buffer[] = [];
  #backlogBytes = 0;
  #lostLines = 0;
  #retry: NodeJS.Timeout | undefined;

  constructor(fd: number, lossNotice: (lostLines: number) => string) {
    this.#fd = fd;
    this.#lossNotice = lossNotice;
  }

  write(line: string): void {
    if (this.#backlogBytes > MAX_BACKLOG_BYTES) {
      this.#lostLines++;
      return;
    }
    const lostBefore = this.#lostLines;
    const bytes = Buffer.from(lostBefore > 0 ? this.#lossNotice(lostBefore) + line : line);
    this.#lostLines = 0;
    this.#backlog.push(bytes);
    this.#backlogBytes += bytes.length;
    if (!this.#retry) this.#flush();
    if (this.#lostLines > 0) this.#lostLines += lostBefore;
  }

  async drain(): Promise<void> {
    while (this.#backlog.length > 0) await sleep(RETRY_MS);
  }

  #flush(): void {
    this.#retry = undefined;
    for (let next = this.#backlog[0]; next; next = this.#backlog[0]) {
      let written = next.length;
      try {
        beforeWrite();
        written = writeSync(this.#fd, next);
      } catch (error) {
        if (errorCode(error) === 'EAGAIN') {
          this.#retry = setTimeout(() => this.#flush(), RETRY_MS).unref();
          return;
        }
        this.#lostLines++;
      }
      this.#backlogBytes -= written;
      if (written < next.length) this.#backlog[0] = next.subarray(written);
      else this.#backlog.shift();
    }
  }
}
