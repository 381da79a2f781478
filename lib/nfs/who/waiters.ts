import { posix } from 'node:path';
import { runTool } from '../../proc/child.ts';
import { readDescriptor } from '../../proc/fd.ts';
import { ifVisible, listProcFolder, readProcFile, readProcLink } from '../../proc/procfs.ts';
import { parseStat } from '../../proc/stat.ts';

const REMOTE_WAIT = /rpc_|nfs|fuse|request_wait_answer|cifs|smb|ceph|autofs/;
// proc_pid_stack(5):
// [<0>] nfs4_handle_exception+0x8a/0x180 [nfsv4]
// In a grace period the wait channel is only a timer's. The stack, which root may read, tells whose.
const NFS_FRAME = /^\S+ ((?:nfs[34]?|nlmclnt|rpc_wait)_\w+)/m;
const MEMORY_DEADLINE_MS = 2000;
/** -100, in linux/fcntl.h. */
const AT_FDCWD = 0xffffff9cn;
const SMALLEST_POINTER = 0x100000n;
/** The threads of one process tend to wait on the same thing. */
const MAX_THREADS_EXAMINED = 8;

export interface Waiter {
  /** The kernel function that it sleeps in, if the kernel says. */
  waitingIn: string | undefined;
  /** What its system call is about, where that can be read. */
  paths: string[];
}

/** The process's threads that wait on a file system, and what for. */
export async function findWaiters(pid: number, deadlineMs = MEMORY_DEADLINE_MS): Promise<Waiter[]> {
  const examined = findWaitingThreads(pid, 'DS').slice(0, MAX_THREADS_EXAMINED);
  return Promise.all(
    examined.map(async ({ thread, waitingIn }) => ({ waitingIn, paths: await pathsOfCall(thread, deadlineMs) })),
  );
}

/** `D` is a wait that only SIGKILL may end. In `S`, a thread counts if it sleeps in a network file system's code. */
export function findWaitingThreads(
  pid: number,
  states: 'D' | 'DS',
): { thread: number; waitingIn: string | undefined }[] {
  return (ifVisible(() => listProcFolder(`${pid}/task`)) ?? []).flatMap((thread) => {
    const read = (file: string) => ifVisible(() => readProcFile(`${pid}/task/${thread}/${file}`)) ?? '';
    const state = ifVisible(() => parseStat(readProcFile(`${pid}/task/${thread}/stat`)).state);
    if (!state || !states.includes(state)) return [];
    const channel = read('wchan').replace(/^0$/, '') || undefined;
    // A FUSE daemon that waits for work is no client.
    const isRemote = REMOTE_WAIT.test(channel ?? '') && !channel?.startsWith('fuse_dev');
    const remoteCall = isRemote ? channel : NFS_FRAME.exec(read('stack'))?.[1];
    return state === 'D' || remoteCall ? [{ thread: Number(thread), waitingIn: remoteCall ?? channel }] : [];
  });
}

// proc_pid_syscall(5):
// 262 0xffffff9c 0x7ffd5e1c2f10 0x7ffd5e1c1a40 0x0 …
// Whatever the call and the architecture, a file is named by its first argument or its first two.
async function pathsOfCall(thread: number, deadlineMs: number): Promise<string[]> {
  const [, first, second] = /^\d+ (0x\w+) (0x\w+)/.exec(ifVisible(() => readProcFile(`${thread}/syscall`)) ?? '') ?? [];
  if (!first || !second) return [];
  const cwd = ifVisible(() => readProcLink(`${thread}/cwd`)) ?? '/';
  const isCwd = (BigInt(first) & 0xffffffffn) === AT_FDCWD;
  if (!isCwd && BigInt(first) < SMALLEST_POINTER) {
    const open = ifVisible(() => readDescriptor(thread, Number(first)));
    return open?.startsWith('/') ? [open] : [];
  }
  const name = await readText(thread, BigInt(isCwd ? second : first), deadlineMs);
  return name ? [posix.resolve(cwd, name)] : [];
}

// By dd, because reading a process's memory can hang just as it does.
async function readText(thread: number, address: bigint, deadlineMs: number): Promise<string | undefined> {
  const args = [`if=/proc/${thread}/mem`, 'iflag=skip_bytes', `skip=${address}`, 'bs=4096', 'count=1'];
  const result = await runTool('dd', args, { deadlineMs }).catch(() => undefined);
  const text = result?.stdout.split('\0')[0];
  return text && !/[\p{Cc}\ufffd]/u.test(text) ? text : undefined;
}
