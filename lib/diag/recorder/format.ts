// A recorder file is a header line and then a ring of frames: \x1e CRC32 SEQUENCE JSON \n
// No frame points to another, so a torn write costs only the frames that it touches.
import { crc32 } from 'node:zlib';
import { UsageError } from '../errors.ts';

const VERSION = 1;
export const HEADER = `opswatch flight recorder ${VERSION}\n`;
// JSON never holds this byte raw, so no message can pass for a frame.
const FRAME_START = '\x1e';

export interface Frame {
  sequence: number;
  /** With its newline. */
  line: string;
  /** Where the frame ends in the ring. */
  end: number;
}

export function encodeFrame(sequence: number, line: string): Buffer {
  const body = `${sequence} ${line}`;
  return Buffer.from(`${FRAME_START}${crc32(body).toString(16).padStart(8, '0')} ${body}`);
}

/** The whole frames, the oldest first. */
export function decodeFrames(ring: Buffer): Frame[] {
  const frames: Frame[] = [];
  for (let start = ring.indexOf(FRAME_START); start >= 0; ) {
    const next = ring.indexOf(FRAME_START, start + 1);
    const candidate = ring.subarray(start, next < 0 ? ring.length : next);
    const length = candidate.indexOf('\n') + 1;
    const [, checksum = '', body = '', sequence, line = ''] =
      /^.([\da-f]{8}) ((\d+) (.*))$/s.exec(candidate.toString('utf8', 0, length)) ?? [];
    if (sequence && crc32(body) === Number.parseInt(checksum, 16))
      frames.push({ sequence: Number(sequence), line, end: start + length });
    start = next;
  }
  return frames.sort((a, b) => a.sequence - b.sequence);
}

/** The ring of a whole file. */
export function ringOf(file: Buffer, path: string): Buffer {
  const version = /^opswatch flight recorder (\d+)\n/.exec(file.toString('latin1', 0, 64))?.[1];
  if (version === undefined) throw new UsageError(`${path} is not a flight recorder file`);
  if (Number(version) !== VERSION) throw new UsageError(`${path} is from a newer release; upgrade to read it`);
  return file.subarray(HEADER.length);
}
