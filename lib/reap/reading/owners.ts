import { readDescriptor, socketInode } from '../../proc/fd.ts';
import { ifVisible, listPids } from '../../proc/procfs.ts';
import { liveThreadOf, type ProcessIdentity, readIfRunning } from '../../proc/stat.ts';
import { Arrivals } from './arrivals.ts';
import type { InodeVisitor } from './compact/chains.ts';
import { ABSENT } from './compact/int-map.ts';
import { NOBODY, OwnerMap } from './compact/owner-map.ts';

/** Sockets by inode, each with every process that has it open. */
export interface Owners {
  get(inode: number): ProcessIdentity[] | undefined;
}

/** Calls `visit` with each inode of a set that is too large to build. */
export type EachInode = (visit: InodeVisitor) => void;

/** Walks descriptor tables, which is the costly part of a scan. */
export async function searchOwners(inodes: Set<number> | EachInode): Promise<OwnerMap> {
  const owners = new OwnerMap();
  const seek = (inode: number) => owners.seek(inode);
  if (inodes instanceof Set) inodes.forEach(seek);
  else inodes(seek);
  await owners.walk(listPids());
  return owners;
}

export interface Wanted {
  sockets: EachInode;
  /** The sockets that may be wanted at the next scan. */
  upcoming?: { count: number; each: EachInode };
  /** Listeners, whose every owner matters at once. */
  shared: Set<number>;
  /** The fewest sockets that any verdict turns on. If given, a new process's second owners are sought a scan later. */
  smallestLimit: number | undefined;
}

/** How the wanted sockets stand against what is remembered. */
interface Stock {
  count: number;
  /** Never looked for. */
  unknown: number[];
  /** Found in a new process, and not yet looked for in the older ones. */
  unfinished: number[];
  /** Those who had the sockets that have just become unknown. */
  formerOwners: ProcessIdentity[];
}

/** Descriptors that are passed to an old process add owners unseen, so no answer is kept for ever. */
const REFRESH_MS = 300_000;
const MAX_LIKELY = 32;
/** A daemon that starts among this many stuck sockets finds their owners while it waits for its second scan. */
const HEAD_START_SOCKETS = 1000;
/** A process counts as new for this many scans. Its first socket persists in the second. */
const NEW_FOR_SCANS = 3;

/** Remembers who owns each socket, "nobody" included, so that a steady scan walks only new processes. */
export class OwnerIndex {
  /** Processes that the last full walk was not allowed to inspect. */
  denied = 0;
  readonly #owners = new OwnerMap();
  #likelyPids: number[] = [];
  readonly #arrivals = new Arrivals();
  #hasWalked = false;
  /** Sockets that were found in a new process, and not looked for in the older ones. */
  #unfinished = new Set<number>();
  /** Whether the known holders have yet to be searched for some of those. */
  #holdersNeedLook = false;
  #walkedMs = 0;
  #mayTakeHeadStart: boolean;

  constructor({ takesHeadStart = false } = {}) {
    this.#mayTakeHeadStart = takesHeadStart;
  }

  async resolve(wanted: Wanted, nowMs: number): Promise<OwnerMap> {
    if (nowMs - this.#walkedMs > REFRESH_MS) this.forget();
    const each = this.#inodesFor(wanted);
    try {
      const stock = this.#takeStock(each);
      if (stock.count > 0) await this.#search(each, stock, wanted, nowMs);
      if (this.#owners.size > 2 * stock.count + 1000) this.#owners.keepOnly(each);
      return this.#owners;
    } catch (error) {
      // What was being sought is marked as nobody's.
      this.forget();
      throw error;
    }
  }

  forget(): void {
    this.#owners.clear();
    this.#likelyPids = [];
    this.#hasWalked = false;
    this.#unfinished.clear();
  }

  #inodesFor({ sockets, upcoming, shared }: Wanted): EachInode {
    // Nothing is persistent in a first scan.
    const hasHeadStart = this.#mayTakeHeadStart && upcoming !== undefined && upcoming.count >= HEAD_START_SOCKETS;
    this.#mayTakeHeadStart = false;
    const eachSocket = hasHeadStart ? upcoming.each : sockets;
    return (visit) => {
      eachSocket(visit);
      for (const inode of shared) visit(inode);
    };
  }

  async #search(each: EachInode, stock: Stock, wanted: Wanted, nowMs: number): Promise<void> {
    const mustSeeAll =
      !this.#hasWalked ||
      // Enough to put a process over a limit that we have never seen hold any.
      stock.unfinished.length >= (wanted.smallestLimit ?? 1) ||
      [...wanted.shared].some((inode) => this.#owners.groupOf(inode) === ABSENT);
    this.#arrivals.update();
    this.#owners.reserve(stock.count);
    const isFound = !mustSeeAll && (await this.#searchNearby(stock, wanted));
    if (!isFound) await this.#searchEverywhere(each, nowMs);
  }

  /** Drops the owners that cannot be shown to hold a socket of interest any more. */
  #takeStock(each: EachInode): Stock {
    const owners = this.#owners;
    const unproven = new Set([...owners.proofs.values()].map(({ inode }) => inode));
    const watched = new Set([...unproven, ...this.#unfinished]);
    const unfinished: number[] = [];
    let unknown: number[] = [];
    let count = 0;
    const noteUnknown = (inode: number) => {
      if (owners.groupOf(inode) === ABSENT) unknown.push(inode);
    };
    each((inode, knownIn) => {
      count++;
      if (!this.#hasWalked) return;
      if (knownIn !== owners.edition && owners.groupOf(inode) === ABSENT) unknown.push(inode);
      if (!watched.has(inode)) return;
      unproven.delete(inode);
      if (this.#unfinished.has(inode)) unfinished.push(inode);
    });
    this.#unfinished = new Set(unfinished);

    const stale = this.#findStale(unproven);
    const formerOwners = stale.size > 0 ? owners.dropOwners(stale) : [];
    if (stale.size > 0) {
      unknown = [];
      each(noteUnknown);
    }
    return { unknown, unfinished, count, formerOwners };
  }

  /** The owners whose sample socket is no longer wanted, or no longer theirs. */
  #findStale(unwanted: Set<number>): Set<ProcessIdentity> {
    const stale = new Set<ProcessIdentity>();
    for (const { owner, inode, fd } of this.#owners.proofs.values()) {
      const stillHolds = () =>
        readIfRunning(owner) && socketInode(readDescriptor(liveThreadOf(owner.pid), fd)) === inode;
      if (unwanted.has(inode) || !ifVisible(stillHolds)) stale.add(owner);
    }
    return stale;
  }

  /** False if some socket is in none of the places where it is likely to be. */
  async #searchNearby({ unknown, unfinished, formerOwners }: Stock, { smallestLimit }: Wanted): Promise<boolean> {
    const owners = this.#owners;
    const stillUnfound = (inodes: number[]) => inodes.filter((inode) => owners.groupOf(inode) === NOBODY);
    // One more socket may put a known holder over its limit.
    const holderPids =
      unfinished.length > 0 && this.#holdersNeedLook ? [...owners.proofs.values()].map(({ owner }) => owner.pid) : [];
    for (const inode of unknown) owners.seek(inode);
    const defers = unknown.length > 0 && smallestLimit !== undefined;
    const recent = defers ? this.#arrivals.within(NEW_FOR_SCANS).filter((pid) => !this.#likelyPids.includes(pid)) : [];
    await owners.walk(recent);
    const notInRecent = stillUnfound(unknown);
    const inRecent = unknown.filter((inode) => owners.groupOf(inode) !== NOBODY);
    // A growing leak's new sockets are where its old ones are.
    const likelyPids = notInRecent.length > 0 ? this.#likelyPids : [];
    const formerPids = unknown.length > 0 ? formerOwners.map(({ pid }) => pid) : [];
    await owners.walk([...new Set([...likelyPids, ...formerPids, ...holderPids])]);
    if (stillUnfound(notInRecent).length > 0) return false;
    // A child that was forked since the last scan shares what its parent had.
    if (!defers) await owners.walk(this.#arrivals.within(1));

    for (const inode of inRecent) this.#unfinished.add(inode);
    this.#holdersNeedLook = inRecent.length > 0;
    return true;
  }

  async #searchEverywhere(each: EachInode, nowMs: number): Promise<void> {
    this.forget();
    each((inode) => this.#owners.seek(inode));
    this.denied = await this.#owners.walk(listPids());
    this.#hasWalked = true;
    this.#likelyPids = [...this.#owners.proofs.values()].map(({ owner }) => owner.pid).slice(0, MAX_LIKELY);
    this.#walkedMs = nowMs;
  }
}
