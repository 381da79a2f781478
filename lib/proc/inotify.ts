import { compareOpenFiles, type OpenFile } from '../sys/ffi/kcmp.ts';
import { append } from '../text/collections.ts';
import { readTool } from './child.ts';
import { forEachDescriptor } from './fd.ts';
import { ifVisible, listPids, readProcFile, readProcLink } from './procfs.ts';
import { readStatus } from './status.ts';
import { inspectEach } from './walk.ts';

export const INOTIFY_LINK = 'anon_inode:inotify';
const NSENTER_DEADLINE_MS = 2000;

/** One user's inotify instances. At the limit, inotify_init fails with "Too many open files": inotify_init(2). */
export interface InotifyUse {
  uid: number;
  open: number;
  limit: number;
  /** The descriptors of each process. Copies count here, but not in `open`. */
  byPid: Map<number, number>;
}

/** The kernel shows no such count, so this reads every descriptor of those processes. */
export async function readInotifyUse(pids = listPids()): Promise<InotifyUse[]> {
  const hostLimit = Number(ifVisible(() => readProcFile('sys/user/max_inotify_instances')));
  if (Number.isNaN(hostLimit)) return [];
  // Each user namespace keeps its own count for each user (kernel/ucount.c).
  const byAccount = new Map<string, (OpenFile & { uid: number })[]>();
  await inspectEach(pids, (pid) => {
    const fds: number[] = [];
    forEachDescriptor(pid, (fd, link) => link === INOTIFY_LINK && fds.push(fd));
    if (fds.length === 0) return;
    const { uid } = readStatus(pid);
    const account = `${uid} ${userNamespaceOf(pid)}`;
    for (const fd of fds) append(byAccount, account, { pid, fd, uid });
  });
  const uses: InotifyUse[] = [];
  for (const files of byAccount.values()) {
    const [first] = files;
    if (!first) continue;
    const byPid = new Map<number, number>();
    for (const { pid } of files) byPid.set(pid, (byPid.get(pid) ?? 0) + 1);
    const limit = Math.min(hostLimit, (await readInnerLimit(first.pid, files.length)) ?? hostLimit);
    uses.push({ uid: first.uid, open: countDistinct(files), limit, byPid });
  }
  return uses;
}

function userNamespaceOf(pid: number | 'self'): string | undefined {
  return ifVisible(() => readProcLink(`${pid}/ns/user`));
}

/** Forked workers share their parent's instances. */
function countDistinct(files: OpenFile[]): number {
  try {
    const sorted = files.toSorted(compareOpenFiles);
    return sorted.filter((file, at) => at === 0 || compareOpenFiles(sorted[at - 1] ?? file, file) !== 0).length;
  } catch {
    // Without kcmp, copies are taken to have the same number. That may count too few, but never too many.
    return new Set(files.map(({ fd }) => fd)).size;
  }
}

/** A user namespace's own limit can be read only from inside, which costs a process. A handful is not worth that. */
async function readInnerLimit(pid: number, instances: number): Promise<number | undefined> {
  if (instances < 8 || userNamespaceOf(pid) === userNamespaceOf('self')) return undefined;
  const args = ['-U', '-t', String(pid), '--preserve-credentials', 'cat', '/proc/sys/user/max_inotify_instances'];
  const text = await readTool('nsenter', args, { deadlineMs: NSENTER_DEADLINE_MS }).catch(() => '');
  return Number(text) || undefined;
}
