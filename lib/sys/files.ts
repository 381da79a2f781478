import { existsSync, mkdirSync } from 'node:fs';
import { mkdir, open, realpath, rename, rm, stat } from 'node:fs/promises';
import { dirname } from 'node:path';
import { errorCode, Failure } from '../diag/errors.ts';
import { faultPoint } from '../diag/faults.ts';

export const beforeDiskWrite = faultPoint('disk.write', ['ENOSPC', 'EIO', 'EROFS']);
const beforeRename = faultPoint('disk.rename', ['ENOSPC', 'EIO']);
export const beforeDiskRead = faultPoint('disk.read', ['EIO', 'EACCES', 'EMFILE']);

export interface WriteOptions {
  /** For a new file; 0600 by default. */
  mode?: number;
  /** For a user's own file: follow its link, and keep its mode and owner. */
  inPlace?: boolean;
  /** False for what can be made again after a power cut. */
  durable?: boolean;
}

/** After a crash or a full disk, the file is the old one or the new one, never a part. */
export async function replaceFile(path: string, data: string | Buffer, options: WriteOptions = {}): Promise<void> {
  const { mode = 0o600, inPlace = false, durable = true } = options;
  let temporary: string | undefined;
  try {
    const target = (inPlace && (await unlessMissing(realpath(path)))) || path;
    const old = inPlace ? await unlessMissing(stat(target)) : undefined;
    temporary = `${target}.${process.pid}-${Math.random().toString(36).slice(2, 8)}.tmp`;
    const file = await open(temporary, 'wx', 0o600);
    try {
      beforeDiskWrite();
      await file.writeFile(data);
      if (old && process.geteuid?.() === 0) await file.chown(old.uid, old.gid);
      await file.chmod(old ? old.mode & 0o777 : mode);
      if (durable) await file.sync();
    } finally {
      await file.close();
    }
    beforeRename();
    await rename(temporary, target);
    if (durable) await syncFolder(dirname(target));
  } catch (error) {
    if (temporary) await rm(temporary, { force: true }).catch(() => {});
    throw new Failure(`cannot write ${path}`, error);
  }
}

export async function makePrivateFolder(path: string): Promise<void> {
  // Not Node's recursive mkdir, which never returns where a parent exists and still gives ENOENT, as in /proc.
  const makeOne = async (folder: string) => {
    await mkdir(folder, 0o700).catch(async (error) => {
      if (errorCode(error) !== 'EEXIST' || !(await stat(folder)).isDirectory()) throw error;
    });
  };
  const make = (folder: string): Promise<void> =>
    makeOne(folder).catch(async (error) => {
      if (errorCode(error) !== 'ENOENT' || dirname(folder) === folder) throw error;
      await make(dirname(folder));
      await makeOne(folder);
    });
  await make(path).catch((error) => {
    throw new Failure(`cannot create ${path}`, error);
  });
}

/** For callers that may block. It avoids Node's recursive mkdir for the same reason. */
export function makePrivateFolderSync(path: string): void {
  const parent = dirname(path);
  if (parent !== path && !existsSync(parent)) makePrivateFolderSync(parent);
  try {
    mkdirSync(path, 0o700);
  } catch (error) {
    if (errorCode(error) !== 'EEXIST') throw error;
  }
}

export async function unlessMissing<Value>(work: Promise<Value>): Promise<Value | undefined> {
  try {
    return await work;
  } catch (error) {
    if (errorCode(error) === 'ENOENT') return undefined;
    throw error;
  }
}

async function syncFolder(path: string): Promise<void> {
  const folder = await open(path, 'r');
  // Some file systems cannot sync a folder; the file is in place all the same.
  await folder.sync().catch(() => {});
  await folder.close();
}
