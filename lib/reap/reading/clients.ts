import { formatEndpoint } from '../../net/address.ts';
import { countDescriptors, forEachSocket } from '../../proc/fd.ts';
import { isDenied, isGone } from '../../proc/procfs.ts';
import { identityKey, liveThreadOf, type ProcessIdentity, readStat } from '../../proc/stat.ts';
import { monotonicMs } from '../../sys/clock.ts';
import { groupBy, keepKeys } from '../../text/collections.ts';
import { type Endpoint, readSocketTables, type SocketFacts } from '../../trace/descriptors/socket-tables.ts';
import { readUnixPeers } from '../../trace/descriptors/unix-peers.ts';
import { searchOwners } from './owners.ts';

/** Counting takes at most one part in this many of the time. */
const TIME_SHARE = 20;
const MAX_PEERS = 50;

/** The connections that a process has accepted and that other processes keep alive, at one moment. */
export interface Clients {
  /** All its descriptors at that moment. */
  open: number;
  connections: number;
  /** Those of the peers that have the most. A peer is a process on this host, or else an address. */
  byPeer: Record<string, number>;
}

/** Counts a process's clients anew whenever its descriptors have changed by enough to matter. */
export class ClientCensus {
  readonly #known = new Map<string, { clients: Clients; notBeforeMs: number }>();

  /** Undefined if the process cannot be inspected. */
  async take(process: ProcessIdentity, open: number, leastChange: number): Promise<Clients | undefined> {
    const earlier = this.#known.get(identityKey(process));
    const startMs = monotonicMs();
    if (earlier && (Math.abs(open - earlier.clients.open) < leastChange || startMs < earlier.notBeforeMs)) {
      return earlier.clients;
    }
    const clients = await readClients(process.pid);
    const notBeforeMs = startMs + (monotonicMs() - startMs) * TIME_SHARE;
    if (clients) this.#known.set(identityKey(process), { clients, notBeforeMs });
    return clients;
  }

  keep(processes: ProcessIdentity[]): void {
    const keys = new Set(processes.map(identityKey));
    keepKeys(this.#known, (key) => keys.has(key));
  }
}

interface Connection {
  /** Of the client's end, where that is in the same network namespace. */
  peerInode: number | undefined;
  peerAddress: string;
}

/** Undefined if the process cannot be inspected. */
export async function readClients(pid: number): Promise<Clients | undefined> {
  try {
    const open = countDescriptors(pid);
    const held = new Set<number>();
    forEachSocket(pid, (_, inode) => held.add(inode));
    // Who holds both ends has nobody else to blame.
    const accepted = (await listAccepted(liveThreadOf(pid), held)).filter(({ peerInode }) => !held.has(peerInode ?? 0));
    return { open, connections: accepted.length, byPeer: await countByPeer(accepted) };
  } catch (error) {
    if (isGone(error) || isDenied(error)) return undefined;
    throw error;
  }
}

async function listAccepted(pid: number, held: Set<number>): Promise<Connection[]> {
  const tables = held.size > 0 ? readSocketTables(pid) : new Map<number, SocketFacts>();
  const inbound = [...tables].filter(([inode, { isInbound }]) => isInbound && held.has(inode));
  const tcp = inbound.filter(([, { state }]) => state === 'ESTABLISHED').map(([, socket]) => socket);
  const unix = inbound.filter(([, { protocol }]) => protocol === 'UNIX').map(([inode]) => inode);
  return [...pairTcp(tcp, tables), ...(await pairUnix(pid, unix))];
}

function pairTcp(sockets: SocketFacts[], tables: Map<number, SocketFacts>): Connection[] {
  const keyOf = (...ends: (Endpoint | undefined)[]) =>
    ends.map((end) => end && formatEndpoint(end.address, end.port)).join();
  const outbound = sockets.length > 0 ? [...tables].filter(([, { peer, isInbound }]) => peer && !isInbound) : [];
  const inodesByEnds = new Map(outbound.map(([inode, { local, peer }]) => [keyOf(local, peer), inode]));
  return sockets.map(({ local, peer }) => ({
    peerInode: inodesByEnds.get(keyOf(peer, local)),
    peerAddress: peer?.address ?? '',
  }));
}

/** A Unix socket stays `CONNECTED` after its peer has gone, and the peer's inode is then 0. */
async function pairUnix(pid: number, inodes: number[]): Promise<Connection[]> {
  const peers = inodes.length > 0 ? await readUnixPeers(pid).catch(() => undefined) : undefined;
  return inodes
    .map((inode) => ({ peerInode: peers?.get(inode), peerAddress: 'a Unix socket' }))
    .filter(({ peerInode }) => peerInode);
}

async function countByPeer(connections: Connection[]): Promise<Record<string, number>> {
  const localEnds = new Set(connections.flatMap(({ peerInode }) => peerInode ?? []));
  const owners = localEnds.size > 0 ? await searchOwners(localEnds) : undefined;
  const byOwner = groupBy(
    connections,
    ({ peerInode, peerAddress }) => owners?.get(peerInode ?? 0)?.[0]?.pid ?? peerAddress,
  );
  const largest = [...byOwner].sort(([, a], [, b]) => b.length - a.length).slice(0, MAX_PEERS);
  const nameOf = (peer: number | string) =>
    typeof peer === 'string' ? peer : `${readStat(peer)?.name ?? 'a process'} (pid ${peer})`;
  return Object.fromEntries(largest.map(([peer, { length }]) => [nameOf(peer), length]));
}
