import { readCommandLines } from '../../proc/cmdline.ts';
import { hostPid } from '../../proc/containers/host.ts';
import { forEachDescriptor } from '../../proc/fd.ts';
import { readMemoryFiles } from '../../proc/memory-files.ts';
import { deviceFromHex } from '../../proc/mounts/devices.ts';
import { listOtherMountNamespaces } from '../../proc/mounts/mount-namespaces.ts';
import type { Mount } from '../../proc/mounts/mountinfo.ts';
import { ifVisible, isDenied, listPids, readProcFile, readProcLink, unlessGone } from '../../proc/procfs.ts';
import { type ProcessStat, readStat } from '../../proc/stat.ts';
import { Slots } from '../../sys/slots.ts';
import { findBindsBeneath, findCovered, WorkingFolders } from '../cautions/beneath.ts';
import { isPartOf, isWithin, MountTable } from '../reading/mount-table.ts';
import { MountView } from '../reading/mount-view.ts';
import { findWaiters, type Waiter } from './waiters.ts';

/** That stat asks no server, so only a starved host makes it late. */
export const STAT_DEADLINE_MS = 30_000;

export interface MountUse {
  /** `bound` is a bind mount in the process's namespace. */
  how: 'cwd' | 'root' | 'executable' | 'open' | 'mapped' | 'bound';
  path: string;
}

export interface MountUser {
  pid: number;
  name: string;
  commandLine: string | undefined;
  /** `maybe`: it waits on some file system, and which one cannot be told. */
  blocked: 'yes' | 'maybe' | 'no';
  waitingIn: string | undefined;
  uses: MountUse[];
}

export interface MountUsers {
  processes: MountUser[];
  /** Those that came before the mount, and use the folder that it covers. They do not hold the mount. */
  beneath: Omit<MountUser, 'blocked' | 'waitingIn'>[];
  /** How many processes we may not inspect. */
  uninspected: number;
}

/** Reads only links and tables in /proc, which unlike a stat never reach the mount. */
export async function findMountUsers(mount: Mount): Promise<MountUsers> {
  const stats = listOtherProcesses();
  const pids = stats.map(({ pid }) => pid);
  const [commandLines, maps, early] = await Promise.all([
    readCommandLines(pids),
    readMemoryFiles(pids, 'maps'),
    findEarlyUses(mount),
  ]);
  const beneath: MountUsers['beneath'] = [];
  const views = new Map<string, View>();
  const slots = new Slots('process examination', 16);
  let uninspected = 0;

  const examine = async ({ pid, name }: (typeof stats)[number]): Promise<MountUser[]> => {
    let view: View | undefined;
    let uses: MountUser['uses'] = [];
    const below = early.filter((use) => use.pid === pid).map(({ how, path }) => ({ how, path }));
    try {
      view = unlessGone(() => viewOf(pid, mount, views));
      uses = (view && unlessGone(() => usesOf(pid, view as View, maps.get(pid) ?? '', below))) ?? [];
    } catch (error) {
      if (!isDenied(error)) throw error;
      uninspected++;
    }
    const commandLine = commandLines.get(pid);
    if (below.length > 0) beneath.push({ pid, name, commandLine, uses: below });
    const isOnMount = (path: string) => view?.holds(path) ?? isWithin(path, mount.path);
    const isLinked = uses.length > 0 || namesAPath(commandLine, isOnMount);
    const wait = describeWait(await findWaiters(pid), isOnMount, isLinked);
    return wait.blocked === 'no' && uses.length === 0 ? [] : [{ pid, name, commandLine, ...wait, uses }];
  };
  const found = await Promise.all(stats.map((stat) => slots.run(() => examine(stat))));
  return { processes: found.flat(), beneath, uninspected };
}

function namesAPath(commandLine: string | undefined, isOnMount: (path: string) => boolean): boolean {
  return (commandLine ?? '').split(' ').some((word) => word.startsWith('/') && isOnMount(word));
}

/** `isLinked` says that something else ties the process to the mount, for a call that names no path. */
function describeWait(
  waiters: Waiter[],
  isOnMount: (path: string) => boolean,
  isLinked: boolean,
): Pick<MountUser, 'blocked' | 'waitingIn'> {
  const certain = waiters.find(({ paths }) => paths.some(isOnMount));
  if (certain) return { blocked: 'yes', waitingIn: certain.waitingIn };
  const unplaced = waiters.find(({ paths }) => paths.length === 0);
  if (!unplaced) return { blocked: 'no', waitingIn: undefined };
  return { blocked: isLinked ? 'yes' : 'maybe', waitingIn: unplaced.waitingIn };
}

async function findEarlyUses(mount: Mount): Promise<(MountUse & { pid: number })[]> {
  const view = new MountView();
  const covered = view.own.has(mount) ? findCovered([mount], view.own) : [];
  if (covered.length === 0) return [];
  const binds = findBindsBeneath(covered, (await listOtherMountNamespaces()).namespaces, view);
  const inside = await new WorkingFolders().findBeneath(covered, view, STAT_DEADLINE_MS);
  return [
    ...binds.map(({ pid, path }) => ({ pid, how: 'bound' as const, path })),
    ...inside.map(({ pid, path }) => ({ pid, how: 'cwd' as const, path })),
  ];
}

export function listOtherProcesses(): ProcessStat[] {
  return listPids()
    .flatMap((pid) => ifVisible(() => readStat(pid)) ?? [])
    .filter(({ pid, isKernelThread }) => !isKernelThread && pid !== process.pid);
}

/** The mount as a process sees it: a container or a sandboxed unit has a copy with another id, perhaps elsewhere. */
interface View {
  ids: Set<number>;
  /** Of the mounts that those cover. */
  coveredIds: Set<number>;
  device: string;
  holds(path: string): boolean;
}

function viewOf(pid: number, mount: Mount, known: Map<string, View>): View {
  const namespace = readProcLink(`${pid}/ns/mnt`);
  let view = known.get(namespace);
  if (!view) {
    const isOurs = namespace === readProcLink(`${hostPid()}/ns/mnt`);
    const table = MountTable.read(isOurs ? undefined : pid);
    const copies = isOurs && table.has(mount) ? [mount] : table.mounts.filter((other) => isPartOf(other, mount));
    const ids = new Set(copies.map(({ id }) => id));
    const coveredIds = new Set(copies.flatMap((copy) => table.above(copy).map(({ id }) => id)));
    const holds = (path: string) => ids.has(table.at(path.replace(/ \(deleted\)$/, ''))?.id ?? -1);
    view = { ids, coveredIds, device: mount.device, holds };
    known.set(namespace, view);
  }
  return view;
}

/** What has a path on the mount but is beneath it goes into `below`, which may already hold the working folder. */
function usesOf(pid: number, view: View, maps: string, below: MountUse[]): MountUse[] {
  const uses: MountUse[] = [];
  if (view.ids.size === 0) return uses;
  // 7f2c4a000000-7f2c4a021000 r--p 00000000 00:30 131090     /mnt/data/lib.so     see proc_pid_maps(5)
  const lines = [...maps.matchAll(/ ([\da-f]+:[\da-f]+) \d+ +(\/.*)/g)];
  const mapped = new Map(lines.map(([, device = '', path = '']) => [path, device]));
  const sideOf = (path: string) =>
    deviceFromHex(mapped.get(path) ?? '') === view.device || !mapped.has(path) ? uses : below;
  for (const [link, how] of [
    ['cwd', 'cwd'],
    ['root', 'root'],
    ['exe', 'executable'],
  ] as const) {
    const path = unlessGone(() => readProcLink(`${pid}/${link}`));
    if (path && view.holds(path) && !below.some((use) => use.how === how)) sideOf(path).push({ how, path });
  }
  forEachDescriptor(pid, (fd, path) => {
    // mnt_id:	61     see proc_pid_fdinfo(5)
    const info = path.startsWith('/') ? unlessGone(() => readProcFile(`${pid}/fdinfo/${fd}`)) : undefined;
    const id = Number(/^mnt_id:\s+(\d+)/m.exec(info ?? '')?.[1]);
    if (view.ids.has(id)) uses.push({ how: 'open', path });
    else if (view.coveredIds.has(id) && view.holds(path)) below.push({ how: 'open', path });
  });
  for (const path of mapped.keys()) {
    if (view.holds(path) && !sideOf(path).some((use) => use.path === path)) sideOf(path).push({ how: 'mapped', path });
  }
  return uses;
}
