import { forEachSocket } from '../../../proc/fd.ts';
import { identityKey, type ProcessIdentity, readStat } from '../../../proc/stat.ts';
import { inspectEach } from '../../../proc/walk.ts';
import { ABSENT, IntMap } from './int-map.ts';

export const NOBODY = 0;

let lastEdition = 0;

/** One socket that an owner was seen to hold, by which to tell later whether it still holds any. */
export interface Proof {
  owner: ProcessIdentity;
  inode: number;
  fd: number;
}

/** Who has each socket open. Sockets with the same owners share one numbered group of them. */
export class OwnerMap {
  /** By identity key. */
  readonly proofs = new Map<string, Proof>();
  readonly #groupByInode = new IntMap();
  /** A group that has lost an owner is undefined, and its sockets are unknown again. */
  #groups: (ProcessIdentity[] | undefined)[] = [[]];
  /** While this stays the same, a socket that has owners keeps its group. No two maps share one. */
  edition = ++lastEdition;
  /** Only in a map of one process: the inode behind each descriptor that is a socket. */
  inodesByFd: number[] | undefined;

  /** Every socket of one process, which costs less than to seek the whole host's in it. */
  static async ofProcess(pid: number): Promise<OwnerMap> {
    const owners = new OwnerMap();
    owners.inodesByFd = [];
    await owners.walk([pid]);
    return owners;
  }

  /** Entries, those that are no longer of use included. */
  get size(): number {
    return this.#groupByInode.size + this.#groups.length;
  }

  /** ABSENT if the socket is unknown. */
  readonly groupOf = (inode: number): number => {
    const group = this.#groupByInode.get(inode);
    return group === ABSENT || this.#groups[group] === undefined ? ABSENT : group;
  };

  get(inode: number): ProcessIdentity[] | undefined {
    return this.#groups[this.#groupByInode.get(inode)];
  }

  /** The socket has no owners until a walk finds some. */
  seek(inode: number): void {
    if (this.#groupByInode.set(inode, NOBODY) > NOBODY) this.edition = ++lastEdition;
  }

  /** Adds these processes to the sockets that they hold. Resolves to how many we were not allowed to inspect. */
  walk(pids: number[]): Promise<number> {
    return inspectEach(pids, (pid) => this.#walkProcess(pid));
  }

  /** Their sockets become unknown. Returns everybody who had one of those, since most still do. */
  dropOwners(owners: Set<ProcessIdentity>): ProcessIdentity[] {
    this.edition = ++lastEdition;
    for (const owner of owners) this.proofs.delete(identityKey(owner));
    const dropped = new Set(this.#groups.filter((group) => group?.some((owner) => owners.has(owner))));
    this.#groups = this.#groups.map((group) => (dropped.has(group) ? undefined : group));
    return [...new Set([...dropped].flatMap((group) => group ?? []))];
  }

  /** Forgets every socket but those that `forEach` gives. */
  keepOnly(forEach: (visit: (inode: number) => void) => void): void {
    const kept: [inode: number[], group: ProcessIdentity[][]] = [[], []];
    forEach((inode) => {
      const group = this.get(inode);
      if (!group) return;
      kept[0].push(inode);
      kept[1].push(group);
    });
    const numbers = new Map([[this.#groups[NOBODY], NOBODY]]);
    this.#groupByInode.clear();
    for (const [at, group] of kept[1].entries()) {
      if (!numbers.has(group)) numbers.set(group, numbers.size);
      this.#groupByInode.set(kept[0][at] as number, numbers.get(group) ?? NOBODY);
    }
    this.#groups = [...numbers.keys()];
    this.edition = ++lastEdition;
  }

  reserve(count: number): void {
    this.#groupByInode.reserve(count);
  }

  clear(): void {
    this.proofs.clear();
    this.#groupByInode.clear();
    this.#groups = [[]];
    this.edition = ++lastEdition;
  }

  #walkProcess(pid: number): void {
    let owner: ProcessIdentity | undefined;
    const withOwner = new Map<number, number>();
    forEachSocket(pid, (fd, inode) => {
      if (this.inodesByFd) this.inodesByFd[fd] = inode;
      const group = this.inodesByFd ? NOBODY : this.groupOf(inode);
      if (group === ABSENT) return;
      owner ??= this.#identify(pid, fd, inode);
      if (!owner) return;
      let joined = withOwner.get(group);
      if (joined === undefined) {
        joined = this.#join(group, owner);
        withOwner.set(group, joined);
      }
      if (joined === group) return;
      this.#groupByInode.set(inode, joined);
      if (group !== NOBODY) this.edition = ++lastEdition;
    });
  }

  #identify(pid: number, fd: number, inode: number): ProcessIdentity | undefined {
    const stat = readStat(pid);
    if (!stat) return undefined;
    const key = identityKey(stat);
    const proof = this.proofs.get(key) ?? { owner: { pid, startTicks: stat.startTicks }, inode, fd };
    this.proofs.set(key, proof);
    return proof.owner;
  }

  #join(group: number, owner: ProcessIdentity): number {
    const owners = this.#groups[group] ?? [];
    if (owners.includes(owner)) return group;
    // A growing leak's new sockets join the group of its old ones.
    const alone = owners.length === 0 ? this.#groups.findIndex((one) => one?.length === 1 && one[0] === owner) : -1;
    return alone === -1 ? this.#groups.push([...owners, owner]) - 1 : alone;
  }
}
