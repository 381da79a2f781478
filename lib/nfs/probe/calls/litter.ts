// A write test that times out while it creates its file is killed, and the server makes the file later all the same.
import { constants } from 'node:fs';
import { type FileHandle, lstat, open, opendir, unlink } from 'node:fs/promises';
import { errorCode } from '../../../diag/errors.ts';
import { ifVisible, readProcFile } from '../../../proc/procfs.ts';
import { unlessMissing } from '../../../sys/files.ts';
import { shortDigest } from '../../../text/digest.ts';
import { unusedName } from './attempt.ts';

const TEST_FILE = /^\.nfscheck-\d+-[\da-z]+$/;
/** A live test's file has its name for a moment only. */
const ABANDONED_MS = 86_400_000;
/** A folder may hold millions, and the probe's time is running. */
const SWEEP = { names: 1000, ms: 100 };

const swept = new Set<string>();
let bootId: string | undefined;

/**
 * Gives an open file that has no name, which the kernel removes even if this process is killed (nfs_sillyrename,
 * in fs/nfs/unlink.c). Until then its name is the same in every test of this path by this user and boot, so each
 * test meets and removes what the last one left.
 */
export async function createNameless(folder: string, rawPath: string, flags: number): Promise<FileHandle> {
  bootId ??= ifVisible(() => readProcFile('sys/kernel/random/boot_id')) ?? unusedName();
  const ours = `${folder}/.nfscheck-${process.geteuid?.()}-${shortDigest(bootId + rawPath)}`;
  const unlessTaken = (error: unknown) => (errorCode(error) === 'EEXIST' ? undefined : Promise.reject(error));
  const file = await createAndUnlink(ours, flags).catch(unlessTaken);
  if (file) return file;
  // If it is that of an overlapping run on this host, that run has it open and loses nothing.
  await unlink(ours).catch(() => {});
  return (await createAndUnlink(ours, flags).catch(unlessTaken)) ?? createAndUnlink(`${folder}/${unusedName()}`, flags);
}

async function createAndUnlink(path: string, flags: number): Promise<FileHandle> {
  const file = await open(path, flags | constants.O_RDWR | constants.O_CREAT | constants.O_EXCL, 0o600).catch(
    async (error) => {
      // The kernel turns O_DIRECT down only after it has made the file (do_dentry_open, in fs/open.c).
      if (errorCode(error) === 'EINVAL') await unlink(path).catch(() => {});
      throw error;
    },
  );
  await unlessMissing(unlink(path)).catch((error) => file.close().then(() => Promise.reject(error)));
  return file;
}

/** Whether this helper has yet to look for what tests left before a reboot, or on a host that is no more. */
export function isSweepDue(rawPath: string): boolean {
  return !swept.has(rawPath) && Boolean(swept.add(rawPath));
}

/** `fresh` has just been written, so its time is the server's own. */
export async function sweep(folder: string, fresh: FileHandle): Promise<void> {
  const endMs = performance.now() + SWEEP.ms;
  const serverMs = (await fresh.stat()).mtimeMs;
  const names: string[] = [];
  for await (const { name } of await opendir(folder))
    if (names.push(name) >= SWEEP.names || (performance.now() > endMs && names.length % 32 === 0)) break;
  for (const name of names.filter((one) => TEST_FILE.test(one))) {
    const stats = await unlessMissing(lstat(`${folder}/${name}`));
    if (stats?.isFile() && stats.size === 0 && serverMs - stats.mtimeMs > ABANDONED_MS)
      await unlink(`${folder}/${name}`).catch(() => {});
  }
}
