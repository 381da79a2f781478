import type { Writable } from 'node:stream';
import { noteBytesMoved } from '../spent-buffers.ts';

const NOTHING = Buffer.alloc(0);

/**
 * Joins all that is written in one turn of the event loop. ssh2 writes each packet in several pieces, and through a
 * gateway each piece would become a packet of its own, and each piece of that a system call.
 */
export function batched<Stream extends Writable>(stream: Stream): Stream {
  const write = stream.write.bind(stream) as (...args: unknown[]) => boolean;
  stream._writev ??= (pieces, done) => stream._write(Buffer.concat(pieces.map(({ chunk }) => chunk)), 'binary', done);
  stream.write = (...args: unknown[]) => {
    if (stream.writableCorked === 0) {
      stream.cork();
      setImmediate(() => stream.uncork());
    }
    noteBytesMoved((args[0] as Buffer).length);
    return write(...args);
  };
  return stream;
}

/** Calls back once the stream has passed on all that it holds, or has failed. */
export function afterWrites(stream: Writable, done: () => void): void {
  if (stream.writable && stream.writableLength > 0) stream.write(NOTHING, () => done());
  else done();
}
