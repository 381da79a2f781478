import { errorCode } from '../../diag/errors.ts';
import { hostPid } from '../containers/host.ts';
import { isDenied, isGone, listPids, readProcLink } from '../procfs.ts';
import { inspectEach } from '../walk.ts';
import { readRawMountinfo } from './mountinfo.ts';

export interface MountNamespace {
  /** A process that lives in it. */
  pid: number;
  /** False where we may read the table, but not follow `/proc/PID/root`. */
  isOpen: boolean;
  rawMountinfo: string;
}

/**
 * The mount namespaces that processes live in, the host's aside. It holds none of them open.
 * `hidden` counts the processes of which we may not even read the table.
 */
export async function listOtherMountNamespaces(): Promise<{ namespaces: MountNamespace[]; hidden: number }> {
  const own = readProcLink(`${hostPid()}/ns/mnt`);
  let ownIds: Set<string> | undefined;
  const found = new Map<string, MountNamespace>();
  const seenWhole = new Set([own]);

  const hidden = await inspectEach(listPids(), (pid) => {
    const namespace = readUnlessDenied(`${pid}/ns/mnt`);
    if (namespace !== undefined && seenWhole.has(namespace)) return;
    const rawMountinfo = readMountinfoIfAlive(pid);
    if (!rawMountinfo) return;
    const isOpen = namespace !== undefined;
    if (!isOpen) ownIds ??= new Set(idsIn(readRawMountinfo(hostPid())));
    // No two namespaces share a mount id, so the first one names the table, even where the link may not be read.
    const firstId = rawMountinfo.slice(0, rawMountinfo.indexOf(' '));
    if (!ownIds?.has(firstId) && isBetterWayIn(isOpen, found.get(firstId)))
      found.set(firstId, { pid, isOpen, rawMountinfo });
    // A process in a chroot shows only the mounts below its root (proc_pid_mountinfo(5)), so the search goes on past it.
    if (isOpen && readProcLink(`${pid}/root`) === '/') seenWhole.add(namespace);
  });
  return { namespaces: [...found.values()], hidden };
}

function isBetterWayIn(isOpen: boolean, known: MountNamespace | undefined): boolean {
  return !known || (isOpen && !known.isOpen);
}

function readUnlessDenied(link: string): string | undefined {
  try {
    return readProcLink(link);
  } catch (error) {
    if (isDenied(error)) return undefined;
    throw error;
  }
}

function idsIn(rawMountinfo: string): string[] {
  return rawMountinfo.match(/^\d+/gm) ?? [];
}

/** Undefined for a process that has gone. For one that is going, the kernel says EINVAL (mounts_open_common, in fs/proc_namespace.c). */
export function readMountinfoIfAlive(pid: number): string | undefined {
  try {
    return readRawMountinfo(pid);
  } catch (error) {
    if (isGone(error) || errorCode(error) === 'EINVAL') return undefined;
    throw error;
  }
}
