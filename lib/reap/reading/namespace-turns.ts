import { isForeign, type NetworkNamespace } from '../../proc/namespaces.ts';
import { keepKeys } from '../../text/collections.ts';

/** For the wait, and the further scan that makes a socket persistent. The manual promises 12 s. */
const FOUND_WITHIN_MS = 11_000;
/** So many walks cost little, and a host with few containers never waits. */
const FEWEST_TURNS = 8;

/** Reading any namespace walks the kernel's table for all of them. So those that had no CLOSE_WAIT socket take turns. */
export class NamespaceTurns {
  /** By inode, when each was last read, if it was empty then. */
  readonly #foundEmptyMs = new Map<number, number>();
  #choseMs = Number.NEGATIVE_INFINITY;

  /** Those to read in this scan. Call `noteRead` for each. */
  choose(namespaces: NetworkNamespace[], nowMs: number): NetworkNamespace[] {
    const intervalMs = nowMs - this.#choseMs;
    this.#choseMs = nowMs;
    const scansInRound = Math.floor(FOUND_WITHIN_MS / intervalMs) - 1;
    if (namespaces.length <= FEWEST_TURNS || scansInRound <= 1) return namespaces;

    const mayWait = (one: NetworkNamespace) => isForeign(one) && this.#foundEmptyMs.has(one.inode);
    const readMsOf = ({ inode }: NetworkNamespace) => this.#foundEmptyMs.get(inode) ?? 0;
    const queue = namespaces.filter(mayWait).sort((a, b) => readMsOf(a) - readMsOf(b));
    const turns = Math.max(FEWEST_TURNS, Math.ceil(queue.length / scansInRound));
    const isInTime = (one: NetworkNamespace) => nowMs + 2 * intervalMs - readMsOf(one) <= FOUND_WITHIN_MS;
    const waiting = new Set(queue.slice(turns).filter(isInTime));
    return namespaces.filter((one) => !waiting.has(one));
  }

  noteRead({ inode }: NetworkNamespace, wasEmpty: boolean): void {
    if (wasEmpty) this.#foundEmptyMs.set(inode, this.#choseMs);
    else this.#foundEmptyMs.delete(inode);
  }

  keep(inodes: Set<number>): void {
    keepKeys(this.#foundEmptyMs, (inode) => inodes.has(inode));
  }
}
