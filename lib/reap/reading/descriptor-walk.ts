import { readDescriptor, socketInode } from '../../proc/fd.ts';
import { ifVisible } from '../../proc/procfs.ts';
import { liveThreadOf } from '../../proc/stat.ts';
import { monotonicMs } from '../../sys/clock.ts';
import { OwnerMap } from './compact/owner-map.ts';

/** Below this, to read them all again takes a few milliseconds. */
const MANY_STUCK_SOCKETS = 2000;
const MAX_AGE_MS = 2000;
const SAMPLES = 200;

/** Which sockets one process had open. */
export interface DescriptorWalk {
  owners: OwnerMap;
  atMs: number;
  /** A walk stands in for one later walk at most, so whatever follows a signal reads everything anew. */
  isReused: boolean;
}

/** Reads the process's descriptors. Of a large leak's, which were all read a moment ago, a sample will do. */
export async function walkDescriptors(pid: number, stuckCount: number, last?: DescriptorWalk): Promise<DescriptorWalk> {
  const isRecent = last && !last.isReused && monotonicMs() - last.atMs < MAX_AGE_MS;
  if (isRecent && stuckCount >= MANY_STUCK_SOCKETS && isUnchanged(pid, last.owners.inodesByFd ?? []))
    return { ...last, isReused: true };
  const owners = await OwnerMap.ofProcess(pid);
  return { owners, atMs: monotonicMs(), isReused: false };
}

function isUnchanged(pid: number, inodesByFd: number[]): boolean {
  const fds = Object.keys(inodesByFd);
  const stride = Math.ceil(fds.length / SAMPLES);
  const sample = fds.filter((_, at) => at % stride === 0).map(Number);
  const isAllThere = () => {
    const thread = liveThreadOf(pid);
    return sample.every((fd) => socketInode(readDescriptor(thread, fd)) === inodesByFd[fd]);
  };
  return ifVisible(isAllThere) ?? false;
}
