import { constants, type Stats } from 'node:fs';
import { chmod, type FileHandle, lstat, open, rename, rm, symlink } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { describeError, errorCode, Failure } from '../../diag/errors.ts';
import type { Attributes } from '../../ssh/sftp/packets.ts';
import { beforeDiskWrite, unlessMissing } from '../../sys/files.ts';
import { ALL_BITS, FILE_BITS, mayUnlock, OWNER_WRITES } from './modes.ts';
import { asBytes, leadsDownward, onDisk, shown, temporaryBeside } from './paths.ts';
import type { Transfer } from './transfer.ts';

const COPY_BYTES = 1 << 20;

/** Something on the server, and where it goes here. */
export interface Wanted extends Attributes {
  from: string;
  to: string;
}

export async function getLink({ from, to }: Wanted, transfer: Transfer): Promise<void> {
  const target = await transfer.sftp.readLink(from);
  if (!leadsDownward(target))
    return transfer.note(`left out the link ${shown(from)}, since ${shown(target)} may lead outside the copy`);
  await renameIntoPlace(to, (temporary) => symlink(onDisk(target), temporary));
  transfer.countFile();
}

/** A file that exists is written in place, once the download is complete. A link is replaced, and never followed. */
export async function getFile(wanted: Wanted, transfer: Transfer): Promise<void> {
  const old = await unlessMissing(lstat(onDisk(wanted.to)));
  const handle = await transfer.sftp.openToRead(wanted.from);
  try {
    await (old?.isFile() ? getOver(wanted, handle, old, transfer) : getNew(wanted, handle, transfer));
  } finally {
    transfer.sftp.close(handle).catch(() => {});
  }
  transfer.countFile();
}

function getNew(wanted: Wanted, handle: Buffer, transfer: Transfer): Promise<void> {
  return renameIntoPlace(wanted.to, async (temporary) => {
    // As with scp, its owner may write it, and the umask applies.
    const file = await open(temporary, 'wx', ((wanted.mode ?? 0) & FILE_BITS) | OWNER_WRITES);
    try {
      await receive(handle, file, wanted.size ?? 0, transfer);
      if (transfer.preserves) await preserve(file, wanted);
    } finally {
      await file.close();
    }
  });
}

async function renameIntoPlace(to: string, make: (temporary: Buffer) => Promise<void>): Promise<void> {
  const temporary = onDisk(temporaryBeside(to));
  try {
    await make(temporary);
    await rename(temporary, onDisk(to));
  } catch (error) {
    await rm(temporary, { force: true }).catch(() => {});
    throw error;
  }
}

async function getOver(wanted: Wanted, handle: Buffer, old: Stats, transfer: Transfer): Promise<void> {
  const file = await openExisting(onDisk(wanted.to), old.mode, mayUnlock(wanted.mode ?? 0, old.mode));
  let download: FileHandle | undefined;
  try {
    download = await createNameless(wanted.to).catch(() => createNameless(`${asBytes(tmpdir())}/`));
    const size = await receive(handle, download, wanted.size ?? 0, transfer);
    transfer.checkGoingOn();
    await transfer.seeThrough(overwrite(file, download, size));
    if (transfer.preserves) await preserve(file, wanted);
  } finally {
    await download?.close();
    await file.close();
  }
}

async function openExisting(path: Buffer, mode: number, unlocks: boolean): Promise<FileHandle> {
  const openIt = () => open(path, constants.O_WRONLY | constants.O_NOFOLLOW);
  try {
    return await openIt();
  } catch (error) {
    if (!unlocks || errorCode(error) !== 'EACCES') throw error;
  }
  await chmod(path, (mode | OWNER_WRITES) & ALL_BITS);
  return openIt().finally(() => chmod(path, mode & ALL_BITS));
}

async function createNameless(near: string): Promise<FileHandle> {
  const path = onDisk(temporaryBeside(near));
  const file = await open(path, 'wx+', 0o600);
  await rm(path).catch(() => {});
  return file;
}

/** What the file grows by goes first, so that a full disk shows while the old content is still whole. */
async function overwrite(file: FileHandle, download: FileHandle, size: number): Promise<void> {
  const oldSize = (await file.stat()).size;
  const overlap = Math.min(size, oldSize);
  try {
    await copyPart(download, file, overlap, size);
  } catch (error) {
    await file.truncate(oldSize);
    throw error;
  }
  try {
    await copyPart(download, file, 0, overlap);
    await file.truncate(size);
  } catch (error) {
    throw new Failure(`${describeError(error)}; it may be partly written`);
  }
}

async function copyPart(from: FileHandle, to: FileHandle, start: number, end: number): Promise<void> {
  const buffer = Buffer.allocUnsafe(Math.min(COPY_BYTES, end - start));
  for (let offset = start; offset < end; ) {
    const { bytesRead } = await from.read(buffer, 0, Math.min(buffer.length, end - offset), offset);
    if (bytesRead === 0) throw new Failure('its download was cut short');
    offset += (await to.write(buffer, 0, bytesRead, offset)).bytesWritten;
  }
}

async function preserve(file: FileHandle, { mode = 0, times }: Attributes): Promise<void> {
  await file.chmod(mode & FILE_BITS);
  if (times) await file.utimes(...times);
}

/** Reads to the end, which it gives, and not to `sizeHint`: a log may have grown, and /proc's files claim to be empty. */
async function receive(handle: Buffer, file: FileHandle, sizeHint: number, transfer: Transfer): Promise<number> {
  let [next, furthest, end] = [0, 0, Number.POSITIVE_INFINITY];
  const receiveChunk = async () => {
    const limit = next + transfer.sftp.readBytes;
    let offset = next;
    next = limit;
    while (offset < Math.min(limit, end)) {
      transfer.checkGoingOn();
      const data = await transfer.sftp.read(handle, offset, limit - offset);
      if (data.length === 0) {
        end = Math.min(end, offset);
        break;
      }
      beforeDiskWrite();
      // A disk that is filling up may take only a part, and the rest is asked for again.
      const { bytesWritten } = await file.write(data, 0, data.length, offset);
      transfer.countBytes(bytesWritten);
      offset += bytesWritten;
      furthest = Math.max(furthest, offset);
    }
    return next < end;
  };
  await transfer.inChunks(sizeHint, receiveChunk);
  // What it gained after the first sight of its end would follow a hole.
  if (furthest > end) await file.truncate(end);
  return end;
}
