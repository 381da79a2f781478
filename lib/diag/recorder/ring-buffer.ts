import { closeSync, constants, fstatSync, ftruncateSync, readFileSync, statfsSync, writeSync } from 'node:fs';
import { clip } from '../../text/printable.ts';
import { invariant } from '../contracts.ts';
import { Failure, UsageError } from '../errors.ts';
import { BackgroundWriter } from '../log/background-writer.ts';
import { openPrivate } from '../log/file.ts';
import type { Destination, LogRecord } from '../log/record.ts';
import { RING_BYTES } from '../log/spec.ts';
import { decodeFrames, encodeFrame, HEADER, ringOf } from './format.ts';

const TMPFS_MAGIC = 0x01021994;

export interface RingOptions {
  /** In all, with the file's header. */
  sizeBytes?: number;
  file?: string;
  /** Go on from the records that the file has. */
  append?: boolean;
}

/** The flight recorder: the latest records in fixed space, in memory and optionally in a file. */
export class RingBuffer implements Destination {
  readonly alwaysFrom = 'debug';
  readonly #ring: Buffer;
  #position = 0;
  #sequence = 0;
  #store: ((bytes: Buffer, position: number) => void) | undefined;
  #writer: BackgroundWriter | undefined;

  constructor({ sizeBytes = RING_BYTES.usual, file, append = false }: RingOptions = {}) {
    this.#ring = Buffer.alloc(sizeBytes - HEADER.length);
    if (file !== undefined) this.#attach(file, append);
  }

  write(line: string): void {
    const frame = encodeFrame(
      ++this.#sequence,
      Buffer.byteLength(line) > this.#ring.length / 4 ? shortened(line) : line,
    );
    if (this.#position + frame.length > this.#ring.length) {
      // What is left at the end would outlive newer records, and leave a gap.
      this.#put(Buffer.alloc(this.#ring.length - this.#position));
      this.#position = 0;
    }
    this.#put(frame);
    invariant(() => this.#position <= this.#ring.length, 'the ring keeps to its space');
  }

  async drain(): Promise<void> {
    await this.#writer?.drain();
  }

  recentLines(): string[] {
    return decodeFrames(this.#ring).map(({ line }) => line);
  }

  #put(bytes: Buffer): void {
    const position = this.#position;
    this.#position += bytes.copy(this.#ring, position);
    this.#store?.(bytes, HEADER.length + position);
  }

  #attach(path: string, append: boolean): void {
    const fd = openPrivate(path, constants.O_RDWR);
    try {
      const stats = fstatSync(fd);
      if (!stats.isFile() || stats.size > RING_BYTES.most)
        throw new UsageError(`${path} is not a flight recorder file`);
      // Some other file is never overwritten.
      const old = stats.size > 0 ? ringOf(readFileSync(fd), path) : Buffer.alloc(0);
      const frames = append ? decodeFrames(old) : [];
      if (append && old.length === this.#ring.length) {
        old.copy(this.#ring);
        this.#position = frames.at(-1)?.end ?? 0;
        this.#sequence = frames.at(-1)?.sequence ?? 0;
      } else {
        for (const { line } of frames) this.write(line);
        // All of it is written now, so that a disk that fills later has already given the space.
        writeSync(fd, Buffer.concat([Buffer.from(HEADER), this.#ring]), 0, undefined, 0);
        ftruncateSync(fd, HEADER.length + this.#ring.length);
      }
      // Memory cannot stall, so there each record is safe before the next line of code runs.
      if (statfsSync(path).type !== TMPFS_MAGIC) this.#writer = new BackgroundWriter(fd);
      this.#store = (bytes, position) =>
        this.#writer ? this.#writer.write(bytes, position) : writeSync(fd, bytes, 0, bytes.length, position);
    } catch (error) {
      closeSync(fd);
      throw error instanceof UsageError ? error : new Failure(`cannot use ${path}`, error);
    }
  }
}

function shortened(line: string): string {
  const { level, time, channel, msg }: LogRecord = JSON.parse(line);
  return `${JSON.stringify({ level, time, channel, msg: clip(msg, 140) })}\n`;
}
