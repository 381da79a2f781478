import { closeSync, openSync, statSync } from 'node:fs';
import { canReadSocketLinks, NOT_A_SOCKET, readSocketLink, UNREADABLE } from '../sys/ffi/socket-link.ts';
import { listProcFolder, readProcFile, readProcLink, unlessGone } from './procfs.ts';
import { liveThreadOf } from './stat.ts';

const MANY_DESCRIPTORS = 200;

export interface DescriptorUse {
  open: number;
  /** The soft limit; undefined when there is none. */
  limit: number | undefined;
}

/** Calls `visit` with each descriptor's link text. Throws if the process cannot be inspected. */
export function forEachDescriptor(pid: number, visit: (fd: number, target: string) => void): void {
  const { thread, fds } = listDescriptors(pid);
  for (const fd of fds) {
    const target = readDescriptor(thread, Number(fd));
    if (target !== undefined) visit(Number(fd), target);
  }
}

/** `forEachDescriptor`, for sockets alone. */
export function forEachSocket(pid: number, visit: (fd: number, inode: number) => void): void {
  const { thread, fds } = listDescriptors(pid);
  const folder =
    fds.length >= MANY_DESCRIPTORS && canReadSocketLinks() ? openSync(`/proc/${thread}/fd`, 'r') : undefined;
  try {
    for (const name of fds) {
      let inode = folder === undefined ? UNREADABLE : readSocketLink(folder, name);
      // The plain way tells a descriptor that has closed from one that we may not read.
      if (inode === UNREADABLE) inode = socketInode(readDescriptor(thread, Number(name))) ?? NOT_A_SOCKET;
      if (inode !== NOT_A_SOCKET) visit(Number(name), inode);
    }
  } finally {
    if (folder !== undefined) closeSync(folder);
  }
}

export function readDescriptor(pid: number, fd: number): string | undefined {
  return unlessGone(() => readProcLink(`${pid}/fd/${fd}`));
}

// proc_pid_fd(5): socket:[48213]
export function socketInode(target: string | undefined): number | undefined {
  return target?.startsWith('socket:[') ? Number(target.slice(8, -1)) : undefined;
}

export function countDescriptors(pid: number): number {
  // Since Linux 6.2 the folder's size is the count (commit f1f1f2569901). Before that it is 0.
  return statSync(`/proc/${pid}/fd`).size || listDescriptors(pid).fds.length;
}

function listDescriptors(pid: number): { thread: number; fds: string[] } {
  const fds = listProcFolder(`${pid}/fd`);
  const thread = fds.length > 0 ? pid : liveThreadOf(pid);
  return { thread, fds: thread === pid ? fds : listProcFolder(`${thread}/fd`) };
}

// proc_pid_limits(5)
// Max open files            1024                 524288               files
export function readDescriptorLimit(pid: number): number | undefined {
  const soft = /^Max open files +(\d+)/m.exec(readProcFile(`${pid}/limits`))?.[1];
  return soft === undefined ? undefined : Number(soft);
}

export function readDescriptorUse(pid: number): DescriptorUse {
  return { open: countDescriptors(pid), limit: readDescriptorLimit(pid) };
}
