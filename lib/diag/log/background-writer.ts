import { write } from 'node:fs';
import { faultPoint } from '../faults.ts';

const MAX_BACKLOG_BYTES = 1 << 20;
const beforeWrite = faultPoint('log.file', ['ENOSPC', 'EIO']);

/** Writes to a file in order and off the main thread, so that a stalled disk costs records and nothing else. */
export class BackgroundWriter {
  /** Writes that were dropped or failed. The caller may reset it. */
  lost = 0;
  readonly #fd: number;
  readonly #backlog: [bytes: Buffer, position: number | null][] = [];
  #backlogBytes = 0;
  #working: Promise<void> | undefined;

  constructor(fd: number) {
    this.#fd = fd;
  }

  write(bytes: Buffer, position: number | null = null): void {
    if (this.#backlogBytes > MAX_BACKLOG_BYTES) {
      this.lost++;
      return;
    }
    this.#backlog.push([bytes, position]);
    this.#backlogBytes += bytes.length;
    this.#working ??= this.#work();
  }

  async drain(): Promise<void> {
    await this.#working;
  }

  async #work(): Promise<void> {
    for (let next = this.#backlog.shift(); next; next = this.#backlog.shift()) {
      const [bytes, position] = next;
      const written = await new Promise<number>((resolve) => {
        beforeWrite();
        write(this.#fd, bytes, 0, bytes.length, position, (error, count) => resolve(error ? 0 : count));
      }).catch(() => 0);
      if (written < bytes.length) this.lost++;
      this.#backlogBytes -= bytes.length;
    }
    this.#working = undefined;
  }
}
