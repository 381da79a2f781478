import { ContractError } from '../../diag/contracts.ts';
import { describeError } from '../../diag/errors.ts';
import { channel } from '../../diag/log/channel.ts';
import type { TcpSocket } from '../../net/socket.ts';
import type { SocketReader } from '../../net/socket-reader.ts';
import { entranceOf, hasEnded, isForeign, type NetworkNamespace } from '../../proc/namespaces.ts';
import { monotonicMs } from '../../sys/clock.ts';
import { keepKeys } from '../../text/collections.ts';
import type { Listeners } from './attribution.ts';
import { follow } from './compact/follow.ts';
import { ABSENT } from './compact/int-map.ts';
import { where } from './compact/sighting-list.ts';
import { SocketTable } from './compact/socket-table.ts';
import { NamespaceTurns } from './namespace-turns.ts';
import type { Sighting } from './persistence.ts';
import { QuietNamespaces } from './quiet-namespaces.ts';

const log = channel('reap.scan');

export interface Snapshot {
  /** Each is filled anew by the second scan from now. */
  tables: SocketTable[];
  unread: number;
  mptcpFailure?: string;
}

/** The last snapshot of each namespace. One that cannot be read keeps its history and yields nothing. */
export class Snapshots {
  readonly #reader: SocketReader;
  readonly #quiet = new QuietNamespaces();
  readonly #turns = new NamespaceTurns();
  readonly #kept = new Map<number, { last: SocketTable; spare: SocketTable | undefined }>();
  /** Confirmations that have not begun to read. */
  readonly #confirming = new Map<number, Promise<SocketTable>>();
  #lastConfirmation: Promise<unknown> = Promise.resolve();

  constructor(reader: SocketReader) {
    this.#reader = reader;
  }

  /** Rejects if our own namespace cannot be read. With `mayTakeTurns`, some that were empty wait for a later scan. */
  async take(namespaces: NetworkNamespace[], mayTakeTurns = false): Promise<Snapshot> {
    const present = new Set(namespaces.map(({ inode }) => inode));
    keepKeys(this.#kept, (inode) => present.has(inode));
    this.#quiet.keep(present);
    this.#turns.keep(present);
    const stirred = namespaces.filter((namespace) => !this.#quiet.isStillEmpty(namespace, monotonicMs()));
    const snapshot: Snapshot = { tables: [], unread: 0 };
    for (const namespace of mayTakeTurns ? this.#turns.choose(stirred, monotonicMs()) : stirred) {
      const wasEmpty = await this.#addTo(snapshot, namespace);
      this.#quiet.noteRead(namespace, wasEmpty, monotonicMs());
      this.#turns.noteRead(namespace, wasEmpty);
    }
    return snapshot;
  }

  /** A table that no scan will see, in which only what was persistent at the last scan can be so. */
  confirm(namespace: NetworkNamespace): Promise<SocketTable> {
    // Actions that start together share one. None is given a table whose reading began before it asked.
    let shared = this.#confirming.get(namespace.inode);
    if (!shared) {
      shared = this.#lastConfirmation.then(async () => {
        await new Promise(setImmediate);
        this.#confirming.delete(namespace.inode);
        const known = this.#kept.get(namespace.inode)?.last;
        const table = await this.#read(new SocketTable(known?.namespace ?? namespace, known?.count));
        follow(table, this.#kept.get(namespace.inode)?.last, monotonicMs(), true);
        return table;
      });
      this.#confirming.set(namespace.inode, shared);
      this.#lastConfirmation = shared.then(
        () => {},
        () => {},
      );
    }
    return shared;
  }

  /** Those of the sockets that are still in CLOSE_WAIT in one of these namespaces. */
  async stillOpen(sockets: Sighting[], namespaces: NetworkNamespace[]): Promise<Sighting[]> {
    if (sockets.length === 0) return [];
    const tables = new Map<number, SocketTable>();
    for (const namespace of namespaces) tables.set(namespace.inode, await this.#read(new SocketTable(namespace)));
    return where(sockets, ({ namespace, id }) => (tables.get(namespace.inode)?.findId(id) ?? ABSENT) !== ABSENT);
  }

  async listeners(namespaces: NetworkNamespace[]): Promise<Listeners> {
    const listeners = new Map<number, TcpSocket[]>();
    for (const namespace of namespaces) {
      try {
        if (!listeners.has(namespace.inode))
          listeners.set(namespace.inode, await this.#reader.list('listen', namespace));
      } catch (error) {
        if (!isForeign(namespace) || error instanceof ContractError) throw error;
      }
    }
    return listeners;
  }

  /** True if the namespace was read whole, and had no CLOSE_WAIT socket. */
  async #addTo(snapshot: Snapshot, namespace: NetworkNamespace): Promise<boolean> {
    try {
      let isWhole = true;
      const table = await this.#advance(namespace, (error) => {
        isWhole = false;
        snapshot.mptcpFailure = describeError(error);
      });
      if (table.count > 0) snapshot.tables.push(table);
      return isWhole && table.count === 0;
    } catch (error) {
      if (!isForeign(namespace) || error instanceof ContractError) throw error;
      if (!hasEnded(namespace)) snapshot.unread++;
      log.debug(`cannot read the network namespace ${entranceOf(namespace)}: ${describeError(error)}`);
      return false;
    }
  }

  async #advance(namespace: NetworkNamespace, onMptcpUnread: (error: unknown) => void): Promise<SocketTable> {
    const { last, spare } = this.#kept.get(namespace.inode) ?? {};
    if (last) this.#kept.set(namespace.inode, { last, spare: undefined });
    const table = spare && !spare.isOversized ? spare : new SocketTable(namespace, last?.count);
    table.namespace = namespace;
    await this.#read(table, onMptcpUnread);
    follow(table, last, monotonicMs());
    this.#kept.set(namespace.inode, { last: table, spare: last });
    return table;
  }

  async #read(table: SocketTable, onMptcpUnread?: (error: unknown) => void): Promise<SocketTable> {
    await this.#reader.readCloseWait(table.namespace, table, onMptcpUnread);
    return table;
  }
}
