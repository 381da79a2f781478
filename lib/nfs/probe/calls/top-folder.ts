import { lstat, opendir, stat, statfs } from 'node:fs/promises';
import { isDenied } from '../../../proc/procfs.ts';
import type { TopFolder } from '../protocol.ts';
import { bytesOf } from './attempt.ts';

/** The inode of the root on tmpfs, XFS as mkfs.xfs usually makes it, and Btrfs (BTRFS_FIRST_FREE_OBJECTID, in linux/btrfs_tree.h). */
const ROOT_INODES = [1n, 128n, 256n];
/** And on ext4 (EXT4_ROOT_INO, in fs/ext4/ext4.h), where lost+found tells it from the first folder of a tmpfs. */
const EXT_ROOT_INODE = 2n;
/** What a new file system comes with, and what the write test leaves for a moment. */
const NO_CONTENT = /^(lost\+found$|\.nfs|\.snapshot$|\.zfs$)/;

export async function describeTop(rawPath: string): Promise<TopFolder> {
  const path = bytesOf(rawPath);
  const { bsize, blocks, files } = await statfs(path);
  const stats = await stat(path, { bigint: true });
  const isExtRoot =
    stats.ino === EXT_ROOT_INODE && (await lstat(bytesOf(`${rawPath}/lost+found`)).then(Boolean, () => false));
  const hasContent = stats.isDirectory()
    ? await holdsAnything(path).catch((error) => (isDenied(error) ? undefined : Promise.reject(error)))
    : stats.size > 0;
  const isRoot = isExtRoot || ROOT_INODES.includes(stats.ino);
  return { totalBytes: blocks * bsize, totalInodes: files, inode: String(stats.ino), isRoot, hasContent };
}

/** Stops at the first name, since a folder may hold millions. */
async function holdsAnything(path: Buffer): Promise<boolean> {
  for await (const { name } of await opendir(path, { bufferSize: 4 })) if (!NO_CONTENT.test(name)) return true;
  return false;
}
