import { isForeign, type NetworkNamespace } from '../../proc/namespaces.ts';
import { ifVisible, readProcFile } from '../../proc/procfs.ts';
import { keepKeys } from '../../text/collections.ts';

/** For the wait, and the further scan that makes a socket persistent. The manual promises 12 s. */
const FOUND_WITHIN_MS = 11_000;
/** So many walks cost little, and a host with few containers never waits. */
const FEWEST_TURNS = 8;

interface EmptyRead {
  atMs: number;
  /** The most TCP sockets that the namespace has had, with none of them in CLOSE_WAIT. */
  mostSockets: number;
}

/**
 * Reading any namespace walks the kernel's table for all of them. So those that had no CLOSE_WAIT socket take turns,
 * unless they have grown.
 */
export class NamespaceTurns {
  readonly #emptyReads = new Map<number, EmptyRead>();
  readonly #countSockets: typeof countTcpSockets;
  /** From before the walk, so that a socket which came after it counts as growth. */
  #counts = new Map<number, number>();
  #choseMs = Number.NEGATIVE_INFINITY;

  constructor(countSockets = countTcpSockets) {
    this.#countSockets = countSockets;
  }

  /** Those to read in this scan. Call `noteRead` for each. */
  choose(namespaces: NetworkNamespace[], nowMs: number): NetworkNamespace[] {
    const intervalMs = nowMs - this.#choseMs;
    this.#choseMs = nowMs;
    const scansInRound = Math.floor(FOUND_WITHIN_MS / intervalMs) - 1;
    if (namespaces.length <= FEWEST_TURNS || scansInRound <= 1) return namespaces;

    this.#counts = new Map(namespaces.map((one) => [one.inode, this.#countSockets(one)]));
    const readMsOf = ({ inode }: NetworkNamespace) => this.#emptyReads.get(inode)?.atMs ?? 0;
    const queue = namespaces.filter((one) => this.#mayWait(one)).sort((a, b) => readMsOf(a) - readMsOf(b));
    const turns = Math.max(FEWEST_TURNS, Math.ceil(queue.length / scansInRound));
    const isInTime = (one: NetworkNamespace) => nowMs + 2 * intervalMs - readMsOf(one) <= FOUND_WITHIN_MS;
    const waiting = new Set(queue.slice(turns).filter(isInTime));
    return namespaces.filter((one) => !waiting.has(one));
  }

  noteRead({ inode }: NetworkNamespace, wasEmpty: boolean): void {
    const mostSockets = Math.max(this.#emptyReads.get(inode)?.mostSockets ?? 0, this.#counts.get(inode) ?? 0);
    if (wasEmpty) this.#emptyReads.set(inode, { atMs: this.#choseMs, mostSockets });
    else this.#emptyReads.delete(inode);
  }

  keep(inodes: Set<number>): void {
    keepKeys(this.#emptyReads, (inode) => inodes.has(inode));
  }

  #mayWait(namespace: NetworkNamespace): boolean {
    const last = this.#emptyReads.get(namespace.inode);
    return isForeign(namespace) && last !== undefined && (this.#counts.get(namespace.inode) ?? 0) <= last.mostSockets;
  }
}

// TCP: inuse 27 orphan 1 tw 0 alloc 31 mem 2
// Of these, only inuse and tw are the namespace's own (net/ipv4/proc.c). IPv6 has a file to itself.
function countTcpSockets({ viaPid }: NetworkNamespace): number {
  if (viaPid === undefined) return 0;
  const countIn = (file: string) => {
    const text = ifVisible(() => readProcFile(`${viaPid}/net/${file}`, 'latin1')) ?? '';
    return Number(/^TCP6?: inuse (\d+)/m.exec(text)?.[1] ?? 0);
  };
  return countIn('sockstat') + countIn('sockstat6');
}
