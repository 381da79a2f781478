import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Failure } from '../diag/errors.ts';

/**
 * A socket's path has 104 bytes on macOS (`sun_path` in sys/un.h). Our names take up to 20 of them, and ssh adds 17
 * while it binds.
 */
const MAX_PARENT_BYTES = 64;

/** A private folder for logs and sockets, made on first use. */
export class ScratchFolder {
  #path: string | undefined;
  #count = 0;

  newPath(): string {
    const parent = Buffer.byteLength(tmpdir()) <= MAX_PARENT_BYTES ? tmpdir() : '/tmp';
    try {
      this.#path ??= mkdtempSync(join(parent, 'sssh-'));
    } catch (error) {
      throw new Failure(`cannot make a folder in ${parent}`, error);
    }
    return join(this.#path, String(this.#count++));
  }

  remove(): void {
    if (this.#path) rmSync(this.#path, { recursive: true, force: true });
  }
}
