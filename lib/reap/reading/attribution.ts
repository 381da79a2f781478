import { isWildcard } from '../../net/address.ts';
import type { TcpSocket } from '../../net/socket.ts';
import { ifVisible } from '../../proc/procfs.ts';
import { type ProcessIdentity, readStat } from '../../proc/stat.ts';
import type { Owners } from './owners.ts';
import type { Sighting } from './persistence.ts';

/** By the namespace's inode. */
export type Listeners = Map<number, TcpSocket[]>;

/** The listeners that could have queued this connection. */
export function listenersOf({ socket, namespace }: Sighting, listeners: Listeners): TcpSocket[] {
  return (listeners.get(namespace.inode) ?? []).filter(
    ({ localPort, family, localAddress }) =>
      localPort === socket.localPort &&
      family === socket.family &&
      (localAddress === socket.localAddress || isWildcard(localAddress)),
  );
}

/** Whom a socket counts against. A never-accepted one counts against its listener's only owner. */
export function answerableFor(sighting: Sighting, listeners: Listeners, owners: Owners): ProcessIdentity[] {
  if (sighting.socket.inode !== 0) return ownersOf(sighting.socket, owners);
  // The best match for the address may have been bound later, or to another device. An empty queue clears it.
  const withQueue = listenersOf(sighting, listeners).filter(({ unreadBytes }) => unreadBytes !== 0);
  const perListener = withQueue.map((listener) => ownersOf(listener, owners));
  if (perListener.some((found) => found.length === 0)) return [];
  // With socket activation, pid 1 keeps a copy of the listener.
  const candidates = perListener.flat().filter(({ pid }) => pid !== 1);
  return candidates.every(({ pid }) => pid === candidates[0]?.pid) ? candidates.slice(0, 1) : [];
}

export function ownersOf({ inode, reportedPid }: TcpSocket, owners: Owners): ProcessIdentity[] {
  if (inode !== undefined) return owners.get(inode) ?? [];
  const stat = reportedPid === undefined ? undefined : ifVisible(() => readStat(reportedPid));
  return stat ? [stat] : [];
}

export function inodesOf(sockets: Iterable<TcpSocket>): Set<number> {
  const inodes = new Set<number>();
  for (const { inode } of sockets) if (inode) inodes.add(inode);
  return inodes;
}

export function markListened(sightings: Sighting[], listeners: Listeners): void {
  for (const sighting of sightings) sighting.hasListener = listenersOf(sighting, listeners).length > 0;
}
