import { Failure } from '../../diag/errors.ts';
import { type DescriptorUse, readDescriptorLimit } from '../../proc/fd.ts';
import { readFileTable } from '../../proc/file-table.ts';
import { INOTIFY_LINK, readInotifyUse } from '../../proc/inotify.ts';
import { ifVisible, isDenied, isGone } from '../../proc/procfs.ts';
import { type ProcessIdentity, readIfRunning } from '../../proc/stat.ts';
import { monotonicMs, pause } from '../../sys/clock.ts';
import { plural } from '../../text/printable.ts';
import { pointAtChildren, readChildren } from '../children.ts';
import { type DescriptorGroup, groupDescriptors } from './groups.ts';
import { listOpenDescriptors, type OpenDescriptor } from './listing.ts';
import { pointAt, suspectAmong } from './wording.ts';

/** A limit that others share is named as the cause from this share on. */
const NEARLY_FULL = 0.9;

export interface Inspection extends DescriptorUse {
  pid: number;
  name: string;
  /** Between the two looks. */
  intervalMs: number;
  grownBy: number;
  groups: DescriptorGroup[];
  /** Its user's inotify instances, if it holds any. `held` are its own. */
  inotify: { uid: number; open: number; limit: number; held: number } | undefined;
  fileTable: DescriptorUse | undefined;
  diagnosis: string;
}

/** Looks twice at a process's descriptors, and touches none of them. */
export async function inspectProcess(target: ProcessIdentity, intervalMs: number): Promise<Inspection> {
  const { pid } = target;
  const startMs = monotonicMs();
  const earlier = await listDescriptorsOf(target);
  await pause(intervalMs - (monotonicMs() - startMs));
  const measuredMs = Math.round(monotonicMs() - startMs);
  const name = readIfRunning(target)?.name ?? '';
  const limit = ifVisible(() => readDescriptorLimit(pid));
  const now = await listDescriptorsOf(target);
  const facts = {
    pid,
    name,
    open: now.length,
    limit,
    intervalMs: measuredMs,
    grownBy: now.length - earlier.length,
    groups: groupDescriptors(now, earlier),
    inotify: now.some(({ link }) => link === INOTIFY_LINK) ? await readInotifyOf(pid) : undefined,
    fileTable: ifVisible(readFileTable),
  };
  return { ...facts, diagnosis: diagnoseInspection(facts, readChildren(pid)) };
}

/** Fails in plain words if the process is another user's, or has exited. */
export async function listDescriptorsOf(target: ProcessIdentity): Promise<OpenDescriptor[]> {
  const descriptors = await listOpenDescriptors(target.pid).catch((error) => {
    if (isDenied(error)) throw new Failure(`pid ${target.pid} may not be inspected by this user; run resreap as root`);
    if (!isGone(error)) throw error;
  });
  if (!descriptors || !readIfRunning(target)) throw new Failure(`pid ${target.pid} has exited`);
  return descriptors;
}

async function readInotifyOf(pid: number): Promise<Inspection['inotify']> {
  const use = (await readInotifyUse()).find(({ byPid }) => byPid.has(pid));
  return use && { uid: use.uid, open: use.open, limit: use.limit, held: use.byPid.get(pid) ?? 0 };
}

export function diagnoseInspection(facts: Omit<Inspection, 'diagnosis'>, children: number[] = []): string {
  const { open, limit, groups, inotify, fileTable } = facts;
  if (inotify && isNearlyFull(inotify)) {
    const whose = `uid ${inotify.uid} has ${inotify.open} of its ${inotify.limit} inotify instances open, ${inotify.held} of them here`;
    return `${whose}; look for file watchers that are not closed, or raise fs.inotify.max_user_instances`;
  }
  if (fileTable && isNearlyFull(fileTable) && open * 2 < fileTable.open) {
    return `the system has ${fileTable.open} of its ${fileTable.limit} files open, most of them elsewhere; resreap scan shows who holds the most`;
  }
  const suspect = suspectAmong(groups);
  if (suspect) return pointAt(suspect, open);
  if (isNearlyFull({ open, limit })) return `no group stands out, so its limit of ${limit} descriptors may be too low`;
  const queue = groups.find(({ waiting }) => waiting);
  const finding = queue?.waiting
    ? `${plural(queue.waiting, 'connection waits', 'connections wait')} to be accepted on port ${queue.localPort}, so the server is stuck, busy or still starting`
    : 'nothing stands out: no socket is stuck, no group grew much, and none is larger than is usual';
  return finding + pointAtChildren(children);
}

function isNearlyFull({ open, limit }: DescriptorUse): boolean {
  return limit !== undefined && open >= limit * NEARLY_FULL;
}
