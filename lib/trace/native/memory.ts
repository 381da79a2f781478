import { closeSync, openSync, readSync } from 'node:fs';
import { wordAt } from './cursor.ts';

/** A running process's memory. It is only read, and the process is not stopped. */
export class Memory {
  readonly #fd: number;

  constructor(pid: number) {
    this.#fd = openSync(`/proc/${pid}/mem`, 'r');
  }

  /** Undefined unless all of it is mapped. */
  read(address: number, length: number): Buffer | undefined {
    const bytes = Buffer.alloc(length);
    try {
      return readSync(this.#fd, bytes, 0, length, address) === length ? bytes : undefined;
    } catch {
      return undefined;
    }
  }

  word(address: number): number | undefined {
    const bytes = this.read(address, 8);
    return bytes && wordAt(bytes, 0);
  }

  close(): void {
    closeSync(this.#fd);
  }
}
