import { forEachDescriptor, readDescriptor, socketInode } from '../../proc/fd.ts';
import { ifVisible, listPids } from '../../proc/procfs.ts';
import { liveThreadOf, type ProcessIdentity, readIfRunning, readStat } from '../../proc/stat.ts';
import { inspectEach } from '../../proc/walk.ts';
import { append, keepKeys } from '../../text/collections.ts';

/** Sockets by inode, each with every process that has it open. */
export type Owners = Map<number, ProcessIdentity[]>;

interface Search {
  owners: Owners;
  /** For each owner, one of its sockets and the descriptor that holds it. */
  samples: Map<ProcessIdentity, { inode: number; fd: number }>;
  denied: number;
}

/** Walks descriptor tables, which is the costly part of a scan. */
export async function searchOwners(inodes: Set<number>, pids = listPids()): Promise<Search> {
  const search: Search = { owners: new Map(), samples: new Map(), denied: 0 };
  search.denied = await inspectEach(pids, (pid) => searchProcess(pid, inodes, search));
  return search;
}

function searchProcess(pid: number, inodes: Set<number>, search: Search): void {
  const found = new Map<number, number>();
  forEachDescriptor(pid, (fd, target) => {
    const inode = socketInode(target);
    if (inode !== undefined && inodes.has(inode)) found.set(inode, fd);
  });
  const [first] = found;
  const stat = first && readStat(pid);
  if (!stat) return;
  const owner = { pid, startTicks: stat.startTicks };
  search.samples.set(owner, { inode: first[0], fd: first[1] });
  for (const inode of found.keys()) append(search.owners, inode, owner);
}

/** Forks and passed descriptors add owners unseen, so no answer is kept for ever. */
const REFRESH_MS = 300_000;
const MAX_LIKELY = 32;

/** Remembers who owns each socket, "nobody" included, so that a steady scan walks nothing. */
export class OwnerIndex {
  /** Processes that the last full walk was not allowed to inspect. */
  denied = 0;
  readonly #owners: Owners = new Map();
  readonly #samples: Search['samples'] = new Map();
  #likelyPids: number[] = [];
  #walkedMs = 0;

  /** `shared` are the inodes whose every owner matters, so that looking at the likely ones is not enough. */
  async resolve(inodes: Set<number>, shared: Set<number>, nowMs: number): Promise<Owners> {
    if (nowMs - this.#walkedMs > REFRESH_MS) this.forget();
    keepKeys(this.#owners, (inode) => inodes.has(inode));
    this.#dropStaleOwners();
    const unknown = new Set<number>();
    for (const inode of inodes) if (!this.#owners.has(inode)) unknown.add(inode);
    if (unknown.size === 0) return this.#owners;

    if (![...shared].some((inode) => unknown.has(inode))) {
      // A growing leak's new sockets are where its old ones are.
      const likely = await searchOwners(unknown, this.#likelyPids);
      if (likely.owners.size === unknown.size) return this.#remember(unknown, likely);
    }
    const everywhere = await searchOwners(inodes);
    this.forget();
    this.denied = everywhere.denied;
    this.#walkedMs = nowMs;
    return this.#remember(inodes, everywhere);
  }

  forget(): void {
    this.#owners.clear();
    this.#samples.clear();
    this.#likelyPids = [];
  }

  #remember(inodes: Set<number>, { owners, samples }: Search): Owners {
    for (const inode of inodes) this.#owners.set(inode, owners.get(inode) ?? []);
    for (const [owner, sample] of samples) this.#samples.set(owner, sample);
    const pids = [...samples.keys()].map(({ pid }) => pid);
    this.#likelyPids = [...new Set([...pids, ...this.#likelyPids])].slice(0, MAX_LIKELY);
    return this.#owners;
  }

  #dropStaleOwners(): void {
    const stale = new Set<ProcessIdentity>();
    for (const [owner, { inode, fd }] of this.#samples) {
      const stillHolds = () =>
        readIfRunning(owner) && socketInode(readDescriptor(liveThreadOf(owner.pid), fd)) === inode;
      if (!this.#owners.has(inode) || !ifVisible(stillHolds)) stale.add(owner);
    }
    if (stale.size === 0) return;
    keepKeys(this.#samples, (owner) => !stale.has(owner));
    keepKeys(this.#owners, (inode) => !this.#owners.get(inode)?.some((owner) => stale.has(owner)));
  }
}
