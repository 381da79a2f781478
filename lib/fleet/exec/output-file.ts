import { once } from 'node:events';
import { constants, createWriteStream, type WriteStream } from 'node:fs';
import { finished } from 'node:stream/promises';
import { Failure } from '../../diag/errors.ts';
import { beforeDiskWrite } from '../../sys/files.ts';

const FLAGS = constants.O_WRONLY | constants.O_CREAT | constants.O_TRUNC | constants.O_NOFOLLOW;
/** What may gather while the disk is busy, to go in one system call. */
const WAITING_BYTES = 512 << 10;

/** A private file that is written behind the caller's back. A failure shows at the next write, or at the close. */
export class OutputFile {
  readonly #path: string;
  readonly #stream: WriteStream;

  constructor(path: string) {
    this.#path = path;
    // Node takes numeric flags here too, though its types do not say so.
    const options = { flags: FLAGS as unknown as string, mode: 0o600, highWaterMark: WAITING_BYTES };
    this.#stream = createWriteStream(path, options).on('error', () => {});
  }

  async write(chunk: Buffer): Promise<void> {
    try {
      beforeDiskWrite();
      if (this.#stream.errored) throw this.#stream.errored;
      if (!this.#stream.write(chunk)) await once(this.#stream, 'drain');
    } catch (error) {
      throw this.#failure(error);
    }
  }

  async close(): Promise<void> {
    await finished(this.#stream.end()).catch((error) => Promise.reject(this.#failure(error)));
  }

  #failure(cause: unknown): Failure {
    return new Failure(`cannot write ${this.#path}`, cause);
  }
}
