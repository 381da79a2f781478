import type { NetworkNamespace } from '../../proc/namespaces.ts';
import { ifVisible, readProcFile } from '../../proc/procfs.ts';
import { keepKeys } from '../../text/collections.ts';

/** Its table is read this often all the same. */
const MAX_SKIP_MS = 60_000;

interface Record {
  counters: string | undefined;
  /** How many reads of its table in a row found it empty, with these counters before them. */
  emptyReads: number;
  readMs: number;
}

/** A socket enters CLOSE_WAIT only when a segment arrives, so a namespace where none has needs no walk of the table. */
export class QuietNamespaces {
  readonly #records = new Map<number, Record>();

  /** If false, read the table and then call `noteRead`. */
  isStillEmpty({ inode, viaPid }: NetworkNamespace, nowMs: number): boolean {
    if (viaPid === undefined) return false;
    const record = this.#records.get(inode);
    // Whatever its counters say, it has yet to be found empty.
    if (record?.emptyReads === 0) return false;
    const counters = readTcpCounters(viaPid);
    if (counters === undefined || record?.counters !== counters) {
      this.#records.set(inode, { counters, emptyReads: 0, readMs: nowMs });
      return false;
    }
    // Twice, since a segment is counted a moment before it changes the socket.
    return record.emptyReads >= 2 && nowMs - record.readMs < MAX_SKIP_MS;
  }

  noteRead({ inode }: NetworkNamespace, wasEmpty: boolean, nowMs: number): void {
    const record = this.#records.get(inode);
    if (!record) return;
    record.emptyReads = wasEmpty ? record.emptyReads + 1 : 0;
    record.readMs = nowMs;
  }

  keep(inodes: Set<number>): void {
    keepKeys(this.#records, (inode) => inodes.has(inode));
  }
}

// Tcp: 1 200 120000 -1 7 7 0 1 10 36 36 0 0 1 0
// These are RFC 4022's counters (net/ipv4/proc.c). They cover IPv6 and MPTCP too.
function readTcpCounters(pid: number): string | undefined {
  const text = ifVisible(() => readProcFile(`${pid}/net/snmp`, 'latin1')) ?? '';
  return /^Tcp: \d.*/m.exec(text)?.[0];
}
