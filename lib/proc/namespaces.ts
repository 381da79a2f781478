import { forEachInSlices } from '../sys/clock.ts';
import { ifVisible, isDenied, isGone, listPids, readProcLink } from './procfs.ts';
import { readStat } from './stat.ts';

export interface NetworkNamespace {
  inode: number;
  /** A process that lives in it; undefined for our own. */
  viaPid: number | undefined;
}

const REFRESH_MS = 30_000;
const HIDDEN = -1;

export function ownNamespace(): NetworkNamespace {
  // Without CONFIG_NET_NS there is no link, and only one namespace.
  return { inode: ifVisible(() => readNamespace('self')) ?? 0, viaPid: undefined };
}

// net:[4026531840]
export function readNamespace(pid: number | 'self'): number {
  return Number(readProcLink(`${pid}/ns/net`).slice(5, -1));
}

/** Lists the network namespaces that processes live in. It holds none of them open. */
export class NamespaceCensus {
  #known = new Map<number, { inode: number; settled: boolean }>();
  #refreshedMs = Number.NEGATIVE_INFINITY;

  /** Ours comes first. `hidden` counts the processes that we may not inspect. */
  async take(nowMs: number): Promise<{ namespaces: NetworkNamespace[]; hidden: number }> {
    const refresh = nowMs - this.#refreshedMs > REFRESH_MS;
    if (refresh) this.#refreshedMs = nowMs;
    const own = ownNamespace();
    const found = new Map([[own.inode, own]]);
    const known = new Map<number, { inode: number; settled: boolean }>();
    let hidden = 0;
    await forEachInSlices(listPids(), (pid) => {
      let entry = this.#known.get(pid);
      // A new process is read twice, as it may unshare just after its fork; a namespace's way in, always.
      if (!entry?.settled || refresh || (entry.inode !== HIDDEN && !found.has(entry.inode))) {
        const inode = readOrHidden(pid, own.inode);
        if (inode === undefined) return;
        entry = { inode, settled: entry !== undefined };
      }
      known.set(pid, entry);
      if (entry.inode === HIDDEN) hidden++;
      else if (!found.has(entry.inode)) found.set(entry.inode, { inode: entry.inode, viaPid: pid });
    });
    this.#known = known;
    return { namespaces: [...found.values()], hidden };
  }
}

function readOrHidden(pid: number, ownInode: number): number | undefined {
  try {
    return readNamespace(pid);
  } catch (error) {
    if (isGone(error)) return undefined;
    // Kernel threads have no descriptors to hide.
    if (isDenied(error)) return ifVisible(() => readStat(pid))?.isKernelThread ? ownInode : HIDDEN;
    throw error;
  }
}
