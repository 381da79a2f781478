import { closeSync, constants, fstatSync, openSync, readSync } from 'node:fs';
import { type FileHandle, open } from 'node:fs/promises';
import { Failure } from '../../diag/errors.ts';
import type { Attributes } from '../../ssh/sftp/packets.ts';
import type { LocalEntry } from './local-tree.ts';
import { FILE_BITS } from './modes.ts';
import { onDisk, shown } from './paths.ts';
import { doing, type Transfer } from './transfer.ts';

/** SFTP has 32 bits for a time (draft-ietf-secsh-filexfer-02, section 5). */
const LATEST_SECOND = 2 ** 32 - 1;

/** Writes a local file's bytes, from `start` up to `end`, to the same place in an open file of the server. */
export async function upload(
  entry: LocalEntry,
  handle: Buffer,
  transfer: Transfer,
  [start, end] = [0, entry.stats.size] as [number, number],
): Promise<void> {
  const { sftp } = transfer;
  const write = async (offset: number, length: number, fetch: () => Promise<Buffer> | Buffer) => {
    transfer.checkGoingOn();
    // Even an empty file is read, to see that it still is.
    await (length > 0 ? sftp.writeWhenReady(handle, offset, fetch) : fetch());
    transfer.countBytes(length);
  };
  if (entry.stats.size <= sftp.chunkBytes)
    return write(start, end - start, () => readSmall(entry).subarray(start, end));

  return whileUnchanged(entry, (file) => {
    // Only one write fetches at a time.
    const buffer = Buffer.allocUnsafe(sftp.chunkBytes);
    let next = start;
    return transfer.inChunks(end - start, async () => {
      const [offset, length] = [next, Math.min(buffer.length, end - next)];
      next += length;
      await write(offset, length, () => readPart(entry, file, offset, buffer.subarray(0, length)));
      return next < end;
    });
  });
}

/** All of a file that fits one request. It blocks, since five turns in the thread pool cost several times the reading. */
export function readSmall(entry: LocalEntry): Buffer {
  const { path, stats } = entry;
  // One more byte shows that it has grown.
  const buffer = Buffer.allocUnsafe(stats.size + 1);
  let fd: number | undefined;
  let isSame: boolean;
  try {
    // Without O_NONBLOCK, a pipe that has taken its name would never open.
    fd = openSync(onDisk(path), constants.O_RDONLY | constants.O_NONBLOCK);
    isSame = readSync(fd, buffer) === stats.size && fstatSync(fd).mtimeMs === stats.mtimeMs;
  } catch (error) {
    throw new Failure(`cannot read ${shown(path)}`, error);
  } finally {
    if (fd !== undefined) closeSync(fd);
  }
  if (!isSame) throw changed(entry);
  return buffer.subarray(0, stats.size);
}

/** What --preserve sets on a file. */
export function preserved(entry: LocalEntry): Attributes {
  return { mode: entry.stats.mode & FILE_BITS, times: timesOf(entry) };
}

export function timesOf({ stats }: LocalEntry): Attributes['times'] {
  const seconds = (ms: number) => Math.min(Math.max(Math.floor(ms / 1000), 0), LATEST_SECOND);
  return [seconds(stats.atimeMs), seconds(stats.mtimeMs)];
}

async function whileUnchanged<Result>(entry: LocalEntry, read: (file: FileHandle) => Promise<Result>): Promise<Result> {
  const { path, stats } = entry;
  const file = await doing(`read ${shown(path)}`, open(onDisk(path)));
  try {
    const result = await read(file);
    const [now, beyond] = await Promise.all([file.stat(), file.read(Buffer.alloc(1), 0, 1, stats.size)]);
    if (now.mtimeMs !== stats.mtimeMs || beyond.bytesRead > 0) throw changed(entry);
    return result;
  } finally {
    await file.close();
  }
}

async function readPart(entry: LocalEntry, file: FileHandle, offset: number, buffer: Buffer): Promise<Buffer> {
  const { bytesRead } = await file.read(buffer, 0, buffer.length, offset);
  if (bytesRead < buffer.length) throw changed(entry);
  return buffer;
}

function changed({ path }: LocalEntry): Failure {
  return new Failure(`${shown(path)} changed while it was being copied`);
}
