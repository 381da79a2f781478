import { posix } from 'node:path';
import { runTool } from '../../proc/child.ts';
import { readDescriptor } from '../../proc/fd.ts';
import { ifVisible, listProcFolder, readProcFile, readProcLink } from '../../proc/procfs.ts';
import { parseStat } from '../../proc/stat.ts';

const REMOTE_WAIT = /rpc_|nfs|fuse|request_wait_answer|cifs|smb|ceph|autofs/;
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

/** The process's threads that wait on a file system. */
export async function findWaiters(pid: number): Promise<Waiter[]> {
  const waiting = (ifVisible(() => listProcFolder(`${pid}/task`)) ?? []).flatMap((thread) => {
    const task = `${pid}/task/${thread}`;
    const state = ifVisible(() => parseStat(readProcFile(`${task}/stat`)).state);
    const waitingIn = ifVisible(() => readProcFile(`${task}/wchan`))?.replace(/^0$/, '') || undefined;
    // A FUSE daemon that waits for work is no client.
    const isRemote = REMOTE_WAIT.test(waitingIn ?? '') && !waitingIn?.startsWith('fuse_dev');
    return state === 'D' || (state === 'S' && isRemote) ? [{ thread: Number(thread), waitingIn }] : [];
  });
  const examined = waiting.slice(0, MAX_THREADS_EXAMINED);
  return Promise.all(examined.map(async ({ thread, waitingIn }) => ({ waitingIn, paths: await pathsOfCall(thread) })));
}

// 262 0xffffff9c 0x7ffd5e1c2f10 0x7ffd5e1c1a40 0x0 …
// Whatever the call and the architecture, a file is named by its first argument or its first two.
async function pathsOfCall(thread: number): Promise<string[]> {
  const [, first, second] = /^\d+ (0x\w+) (0x\w+)/.exec(ifVisible(() => readProcFile(`${thread}/syscall`)) ?? '') ?? [];
  if (!first || !second) return [];
  const cwd = ifVisible(() => readProcLink(`${thread}/cwd`)) ?? '/';
  const isCwd = (BigInt(first) & 0xffffffffn) === AT_FDCWD;
  if (!isCwd && BigInt(first) < SMALLEST_POINTER) {
    const open = ifVisible(() => readDescriptor(thread, Number(first)));
    return open?.startsWith('/') ? [open] : [];
  }
  const name = await readText(thread, BigInt(isCwd ? second : first));
  return name ? [posix.resolve(cwd, name)] : [];
}

// By dd, because reading a process's memory can hang just as it does.
async function readText(thread: number, address: bigint): Promise<string | undefined> {
  const args = [`if=/proc/${thread}/mem`, 'iflag=skip_bytes', `skip=${address}`, 'bs=4096', 'count=1'];
  const result = await runTool('dd', args, { deadlineMs: 500 }).catch(() => undefined);
  const text = result?.stdout.split('\0')[0];
  return text && !/[\p{Cc}\ufffd]/u.test(text) ? text : undefined;
}
