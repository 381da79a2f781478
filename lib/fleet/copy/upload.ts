import { type FileHandle, open } from 'node:fs/promises';
import { Failure } from '../../diag/errors.ts';
import type { Attributes } from '../../ssh/sftp/packets.ts';
import type { LocalEntry } from './local-tree.ts';
import { FILE_BITS } from './modes.ts';
import { onDisk, shown } from './paths.ts';
import { doing, type Transfer } from './transfer.ts';

/** SFTP has 32 bits for a time. */
const LATEST_SECOND = 2 ** 32 - 1;

/** Writes a local file's bytes, from `start` up to `end`, to the same place in an open file of the server. */
export function upload(
  entry: LocalEntry,
  handle: Buffer,
  transfer: Transfer,
  [start, end] = [0, entry.stats.size] as [number, number],
): Promise<void> {
  const { sftp } = transfer;
  return whileUnchanged(entry, (file) => {
    let next = start;
    return transfer.inChunks(end - start, async () => {
      transfer.checkGoingOn();
      const [offset, length] = [next, Math.min(sftp.chunkBytes, end - next)];
      if (length <= 0) return false;
      next += length;
      await sftp.write(handle, offset, await readPart(entry, file, offset, length));
      transfer.countBytes(length);
      return next < end;
    });
  });
}

export function readWhole(entry: LocalEntry): Promise<Buffer> {
  return whileUnchanged(entry, (file) => readPart(entry, file, 0, entry.stats.size));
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

async function readPart(entry: LocalEntry, file: FileHandle, offset: number, length: number): Promise<Buffer> {
  const { bytesRead, buffer } = await file.read(Buffer.allocUnsafe(length), 0, length, offset);
  if (bytesRead < length) throw changed(entry);
  return buffer;
}

function changed({ path }: LocalEntry): Failure {
  return new Failure(`${shown(path)} changed while it was being copied`);
}
