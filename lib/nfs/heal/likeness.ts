import { formatSize } from '../../text/size.ts';
import type { TopFolder } from '../probe/protocol.ts';

/** ZFS, and a share with a quota, change their size as the space around them fills. */
const SIZE_TOLERANCE = 0.1;

/** What a mount looks like from its top folder. */
export interface Likeness extends TopFolder {
  /** What an NFS server calls the file system. It stays the same for whatever is exported with one `fsid=` (exports(5)). */
  fsid?: string;
}

/** Why a trial mount should not take the place of the mount that is remembered, or undefined if it may. */
export function objectionTo(trial: Likeness, known: Likeness | undefined): string | undefined {
  const emptiness = trial.hasContent === false ? 'is empty' : 'cannot be listed';
  if (!known) return trial.hasContent ? undefined : `${emptiness}, and nothing is remembered of it when it was healthy`;
  const difference = findDifference(trial, known);
  if (difference) return difference;
  if (known.hasContent && !trial.hasContent) return `${emptiness}, where it had content`;
  if (known.hasContent === undefined && trial.hasContent === false) return 'is empty, where it may have had content';
  return undefined;
}

/** Why a mount that works seems to be of another disk than it was. A disk may grow, and a reboot may change its id. */
export function findOtherDisk(now: Likeness, known: Likeness): string | undefined {
  const hasSameTop = now.inode === known.inode;
  const hasOtherId = Boolean(now.fsid && known.fsid && now.fsid !== known.fsid);
  const isEmptied = known.hasContent === true && now.hasContent === false;
  return !hasSameTop || (hasOtherId && isEmptied) ? findDifference(now, known) : undefined;
}

function findDifference(now: Likeness, known: Likeness): string | undefined {
  const other = 'looks like another file system';
  if (Math.abs(now.totalBytes - known.totalBytes) > known.totalBytes * SIZE_TOLERANCE)
    return `${other} (${formatSize(now.totalBytes)}, where it was ${formatSize(known.totalBytes)})`;
  if (now.fsid && known.fsid && now.fsid !== known.fsid) return `${other} (the server gives it another id)`;
  if (known.isRoot && now.inode !== known.inode) return `${other} (it was the root of one, and is now a plain folder)`;
  return undefined;
}

/** Near enough that one need not be written down in place of the other. */
export function isAlike(a: Likeness, b: Likeness): boolean {
  const isSameSize = Math.abs(a.totalBytes - b.totalBytes) <= (a.totalBytes * SIZE_TOLERANCE) / 10;
  return isSameSize && a.fsid === b.fsid && a.inode === b.inode && a.hasContent === b.hasContent;
}

export function isLikeness(value: Partial<Likeness> | undefined): value is Likeness {
  return typeof value?.inode === 'string' && Number.isFinite(value.totalBytes);
}
