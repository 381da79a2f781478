import { MSG_DONTWAIT } from './descriptor.ts';
import { libcFunction } from './libc.ts';

const recvmmsg = libcFunction('int recvmmsg(int fd, void *headers, unsigned int count, int flags, void *timeout)');
// It returns its first argument, which is how a buffer's address is learnt.
const memmove = libcFunction('size_t memmove(void *to, const void *from, size_t size)');

const WORD = /64|s390x/.test(process.arch) ? 8 : 4;
/** In words: `struct mmsghdr`, and its msg_iov, msg_iovlen and msg_len. See recvmmsg(2). */
const HEADER = { size: 8, vector: 2, vectorLength: 3, receivedBytes: 7 };

/** Receives several datagrams in one call, since each trip to the thread pool costs as much as a datagram. */
export class DatagramBatch {
  readonly buffer: Buffer;
  readonly #count: number;
  readonly #datagramBytes: number;
  #headers: Buffer | undefined;

  constructor(count: number, datagramBytes: number) {
    this.buffer = Buffer.alloc(count * datagramBytes);
    this.#count = count;
    this.#datagramBytes = datagramBytes;
  }

  /** The ranges of `buffer` that were filled. It does not wait for a datagram. */
  async receive(fd: number): Promise<[start: number, end: number][]> {
    const headers = (this.#headers ??= this.#layOut());
    const length = await recvmmsg.inBackground(fd, headers, this.#count, MSG_DONTWAIT, null);
    return Array.from({ length }, (_, at) => {
      const start = at * this.#datagramBytes;
      return [start, start + headers.readUInt32LE((at * HEADER.size + HEADER.receivedBytes) * WORD)];
    });
  }

  /** The headers, and after them a `struct iovec` for each. */
  #layOut(): Buffer {
    const headers = Buffer.from(new ArrayBuffer(this.#count * (HEADER.size + 2) * WORD));
    const [headersAt, bufferAt] = [memmove(headers, headers, 0), memmove(this.buffer, this.buffer, 0)];
    const write = (word: number, value: number) =>
      WORD === 8 ? headers.writeBigUInt64LE(BigInt(value), word * WORD) : headers.writeUInt32LE(value, word * WORD);
    for (let at = 0; at < this.#count; at++) {
      const vector = this.#count * HEADER.size + at * 2;
      write(at * HEADER.size + HEADER.vector, headersAt + vector * WORD);
      write(at * HEADER.size + HEADER.vectorLength, 1);
      write(vector, bufferAt + at * this.#datagramBytes);
      write(vector + 1, this.#datagramBytes);
    }
    return headers;
  }
}
