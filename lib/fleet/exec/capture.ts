import { createHash } from 'node:crypto';

/** The start of a stream, and a digest of all of it. */
export class Capture {
  readonly #maxBytes: number;
  readonly #chunks: Buffer[] = [];
  readonly #hash = createHash('sha256');
  size = 0;

  constructor(maxBytes: number) {
    this.#maxBytes = maxBytes;
  }

  add(chunk: Buffer): void {
    // Copied, since a slice would keep its whole packet alive.
    if (this.size < this.#maxBytes) this.#chunks.push(Buffer.from(chunk.subarray(0, this.#maxBytes - this.size)));
    this.#hash.update(chunk);
    this.size += chunk.length;
  }

  get isCut(): boolean {
    return this.size > this.#maxBytes;
  }

  bytes(): Buffer {
    return Buffer.concat(this.#chunks);
  }

  digest(): string {
    return this.#hash.copy().digest('hex');
  }
}
