import { existsSync, lstatSync, readdirSync, statSync } from 'node:fs';
import { forEachInSlices } from '../sys/clock.ts';
import { keepKeys } from '../text/collections.ts';
import { onHost } from './containers/host.ts';
import { ifVisible, isDenied, isGone, listPids, readProcLink } from './procfs.ts';
import { readStat } from './stat.ts';

export interface NetworkNamespace {
  /** Negative for one that is known only by its folder in /proc, which can be read but not entered. */
  inode: number;
  /** A process that lives in it; undefined for our own, and for one that is only bound to a file. */
  viaPid: number | undefined;
  /** That file. A process that lives elsewhere may still hold sockets there, as HAProxy does. */
  boundAt?: string;
}

interface Residence {
  inode: number;
  /** We may not inspect the process. */
  isHidden: boolean;
  firstSeenMs: number;
  isSettled: boolean;
  lastRound: number;
}

const REFRESH_MS = 30_000;
const SETTLING_MS = 2000;

export function ownNamespace(): NetworkNamespace {
  // Without CONFIG_NET_NS there is no link, and only one namespace.
  return { inode: ifVisible(() => readLinkInode('self')) ?? 0, viaPid: undefined };
}

export function namespaceOf(pid: number): NetworkNamespace {
  const own = ownNamespace();
  const inode = ifVisible(() => readLinkInode(pid)) ?? own.inode;
  return inode === own.inode ? own : { inode, viaPid: pid };
}

/** The file to enter it by; undefined for our own. */
export function entranceOf({ viaPid, boundAt }: NetworkNamespace): string | undefined {
  return viaPid === undefined ? boundAt : `/proc/${viaPid}/ns/net`;
}

export function isForeign(namespace: NetworkNamespace): boolean {
  return entranceOf(namespace) !== undefined;
}

export function stillLivesIn(pid: number, inode: number): boolean {
  return (inode < 0 ? readFolderInode(pid) : readLinkInode(pid)) === inode;
}

/** Whether the way into a foreign namespace is gone. An error that only looks like that must not hide its sockets. */
export function hasEnded({ inode, viaPid, boundAt }: NetworkNamespace): boolean {
  try {
    if (boundAt !== undefined) return lstatSync(boundAt).ino !== inode;
    return viaPid !== undefined && !stillLivesIn(viaPid, inode);
  } catch (error) {
    return isGone(error);
  }
}

/** Lists the network namespaces that processes live in, and those that `ip netns` names. It holds none of them open. */
export class NamespaceCensus {
  // Changed in place: a new table for each scan outlives the young heap, and shows in resident memory.
  readonly #known = new Map<number, Residence>();
  #refreshedMs = Number.NEGATIVE_INFINITY;
  #rounds = 0;

  /** Ours comes first. `hidden` counts the processes that we may not inspect. */
  async take(nowMs: number): Promise<{ namespaces: NetworkNamespace[]; hidden: number }> {
    const refresh = nowMs - this.#refreshedMs > REFRESH_MS;
    if (refresh) this.#refreshedMs = nowMs;
    const own = ownNamespace();
    const found = new Map([[own.inode, own]]);
    const round = ++this.#rounds;
    let hidden = 0;
    await forEachInSlices(listPids(), (pid) => {
      let residence = this.#known.get(pid);
      // A process moves while it is young, if at all. A namespace's way in is read every time.
      if (!residence?.isSettled || refresh || !found.has(residence.inode)) {
        const place = readPlace(pid, own.inode);
        if (!place) return;
        residence ??= { inode: 0, isHidden: false, firstSeenMs: nowMs, isSettled: false, lastRound: round };
        Object.assign(residence, place);
        residence.isSettled = nowMs - residence.firstSeenMs > SETTLING_MS;
        this.#known.set(pid, residence);
      }
      residence.lastRound = round;
      if (residence.isHidden) hidden++;
      if (!found.has(residence.inode)) found.set(residence.inode, { inode: residence.inode, viaPid: pid });
    });
    keepKeys(this.#known, (pid) => this.#known.get(pid)?.lastRound === round);
    const inhabited = withoutTwins([...found.values()]);
    // One that is known only by its folder may be any of the named ones, and would be counted twice.
    const named = inhabited.some(({ inode }) => inode < 0) ? [] : listNamed().filter(({ inode }) => !found.has(inode));
    return { namespaces: [...inhabited, ...named], hidden };
  }
}

function readPlace(pid: number, ownInode: number): Pick<Residence, 'inode' | 'isHidden'> | undefined {
  try {
    return { inode: readLinkInode(pid), isHidden: false };
  } catch (error) {
    if (isGone(error)) return undefined;
    if (!isDenied(error)) throw error;
    // Kernel threads have no descriptors to hide.
    const isHidden = !ifVisible(() => readStat(pid))?.isKernelThread;
    return { inode: ifVisible(() => readFolderInode(pid)) ?? ownInode, isHidden };
  }
}

function listNamed(): NetworkNamespace[] {
  const folder = onHost('/run/netns');
  const named = new Map<number, NetworkNamespace>();
  // Most hosts have no such folder, and an exception at each scan costs more than asking.
  const names = (existsSync(`${folder}/`) && ifVisible(() => readdirSync(folder))) || [];
  const nsfs = names.length > 0 ? ifVisible(() => statSync('/proc/self/ns/net').dev) : undefined;
  for (const name of names) {
    const boundAt = `${folder}/${name}`;
    const stats = ifVisible(() => lstatSync(boundAt));
    if (stats && stats.dev === nsfs) named.set(stats.ino, { inode: stats.ino, viaPid: undefined, boundAt });
  }
  return [...named.values()];
}

/** A namespace with both visible and hidden residents has been found under both of its names. */
function withoutTwins(namespaces: NetworkNamespace[]): NetworkNamespace[] {
  if (namespaces.every(({ inode }) => inode >= 0)) return namespaces;
  const enterable = namespaces.filter(({ inode }) => inode >= 0);
  const twins = new Set(enterable.map(({ viaPid }) => ifVisible(() => readFolderInode(viaPid ?? 'self'))));
  return namespaces.filter(({ inode }) => !twins.has(inode));
}

// namespaces(7): net:[4026531840]
function readLinkInode(pid: number | 'self'): number {
  return Number(readProcLink(`${pid}/ns/net`).slice(5, -1));
}

// Anyone may look at this file, and each namespace has its own.
function readFolderInode(pid: number | 'self'): number {
  return -statSync(`/proc/${pid}/net/tcp`).ino;
}
