import { errorCode } from '../../diag/errors.ts';
import { collectTableInodes, TCP_INFO } from '../../net/sources/netlink.ts';
import { forEachDescriptor, readDescriptor, socketInode } from '../../proc/fd.ts';
import type { NetworkNamespace } from '../../proc/namespaces.ts';
import { ifVisible, isGone, listPids, readProcFile } from '../../proc/procfs.ts';
import { identityKey, type ProcessIdentity, readStat } from '../../proc/stat.ts';
import { inspectEach } from '../../proc/walk.ts';
import { forEachInSlices, monotonicMs } from '../../sys/clock.ts';
import { Pidfd } from '../../sys/pidfd.ts';
import { readTcpInfo, socketProtocol } from '../../sys/socket-info.ts';

export interface DeadHolding {
  owner: ProcessIdentity;
  /** Descriptors by inode. */
  sockets: Map<number, number>;
  /** The inodes that this scan was the first to find. */
  fresh: Set<number>;
}

const TCP_CLOSE = 7;
const REFRESH_MS = 60_000;
/** After a search, wait this many times as long as it took. */
const REST_FACTOR = 10;

/** Finds descriptors whose TCP connection has ended and left every table. */
export class DeadSocketFinder {
  /** Processes whose sockets the last search was not allowed to examine. */
  denied = 0;
  #holdings = new Map<string, DeadHolding>();
  #lowestTableless = 0;
  #searchedMs = Number.NEGATIVE_INFINITY;
  #restUntilMs = 0;

  /** By identity key. A search runs only when the kernel's counters say that there may be more to find. */
  async find(namespaces: NetworkNamespace[], eager: boolean): Promise<Map<string, DeadHolding>> {
    const nowMs = monotonicMs();
    const tableless = countTableless(namespaces);
    const mayBeMore = tableless > this.#lowestTableless || nowMs - this.#searchedMs > REFRESH_MS;
    this.#lowestTableless = Math.min(this.#lowestTableless, tableless);
    if (mayBeMore && (eager || nowMs >= this.#restUntilMs)) {
      await this.#search(namespaces);
      this.#lowestTableless = tableless;
      this.#searchedMs = monotonicMs();
      this.#restUntilMs = this.#searchedMs + (this.#searchedMs - nowMs) * REST_FACTOR;
    } else {
      await forEachInSlices(this.#holdings, ([key, holding]) => {
        this.#holdings.set(key, { ...stillOpen(holding), fresh: new Set() });
      });
    }
    return new Map([...this.#holdings].filter(([, { sockets }]) => sockets.size > 0));
  }

  async #search(namespaces: NetworkNamespace[]): Promise<void> {
    const inTables = new Set<number>();
    for (const namespace of namespaces) {
      // The tables only save work: a socket that they miss is still asked for its own state.
      await collectTableInodes(namespace, inTables).catch(() => {});
    }
    const holdings = new Map<string, DeadHolding>();
    this.denied = await inspectEach(listPids(), (pid) => {
      const holding = searchProcess(pid, inTables);
      if (!holding) return;
      const key = identityKey(holding.owner);
      for (const inode of this.#holdings.get(key)?.sockets.keys() ?? []) holding.fresh.delete(inode);
      holdings.set(key, holding);
    });
    this.#holdings = holdings;
  }
}

/** A dead socket never revives, so it is enough to see that its descriptor is still open. */
export function stillOpen({ owner, sockets, fresh }: DeadHolding): DeadHolding {
  const isOpen = ([inode, fd]: [number, number]) => socketInode(readDescriptor(owner.pid, fd)) === inode;
  return { owner, sockets: new Map(ifVisible(() => [...sockets].filter(isOpen))), fresh };
}

// TCP: inuse 12 orphan 0 tw 3 alloc 17 mem 2
// `alloc` counts the whole host's sockets, and `inuse` those in one namespace's tables.
function countTableless(namespaces: NetworkNamespace[]): number {
  let count = Number(/^TCP:.* alloc (\d+)/m.exec(readProcFile('self/net/sockstat'))?.[1]);
  for (const { viaPid = 'self' } of namespaces.filter(({ boundAt }) => !boundAt)) {
    for (const file of ['sockstat', 'sockstat6']) {
      count -= Number(
        /^TCP6?: inuse (\d+)/m.exec(ifVisible(() => readProcFile(`${viaPid}/net/${file}`)) ?? '')?.[1] ?? 0,
      );
    }
  }
  return count;
}

function searchProcess(pid: number, inTables: Set<number>): DeadHolding | undefined {
  const candidates = new Map<number, number>();
  forEachDescriptor(pid, (fd, target) => {
    const inode = socketInode(target);
    if (inode === undefined || inTables.has(inode)) return;
    if (/^TCP(v6)?$/.test(socketProtocol(`/proc/${pid}/fd/${fd}`) ?? '')) candidates.set(inode, fd);
  });
  const stat = candidates.size > 0 && readStat(pid);
  if (!stat) return undefined;
  const pidfd = Pidfd.open(pid);
  try {
    const sockets = new Map([...candidates].filter(([inode, fd]) => hasEnded(pidfd, fd, inode)));
    return { owner: { pid, startTicks: stat.startTicks }, sockets, fresh: new Set(sockets.keys()) };
  } finally {
    pidfd.close();
  }
}

/** Only the socket itself can tell an ended connection from one never made, or one in another namespace. */
function hasEnded(pidfd: Pidfd, fd: number, inode: number): boolean {
  let copy: ReturnType<Pidfd['copyDescriptor']>;
  try {
    copy = pidfd.copyDescriptor(fd);
  } catch (error) {
    if (errorCode(error) === 'EBADF' || isGone(error)) return false;
    throw error;
  }
  try {
    if (socketInode(readDescriptor(process.pid, copy.fd)) !== inode) return false;
    const info = readTcpInfo(copy.fd);
    // A refused connect has received one segment, the reset, and no bytes.
    const wasConnected =
      info.readUInt32LE(TCP_INFO.segmentsIn) > 1 ||
      info.readBigUInt64LE(TCP_INFO.bytesAcked) + info.readBigUInt64LE(TCP_INFO.bytesReceived) > 0n;
    return info[TCP_INFO.state] === TCP_CLOSE && wasConnected;
  } finally {
    copy.close();
  }
}
