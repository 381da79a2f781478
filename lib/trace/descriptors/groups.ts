import { formatEndpoint } from '../../net/address.ts';
import { descriptorKind } from '../../proc/descriptor-kinds.ts';
import { groupBy } from '../../text/collections.ts';
import { gatherInFolders, PATTERN } from './folders.ts';
import type { OpenDescriptor } from './listing.ts';
import { DELETED } from './pinned-space.ts';
import type { SocketFacts } from './socket-tables.ts';

/** What a group's descriptors have in common. */
export interface Likeness {
  /** `socket`, `file`, `deleted file`, `device`, `pipe`, `eventpoll`, `eventfd`, `inotify` and so on. */
  kind: string;
  protocol?: string;
  state?: string;
  direction?: 'inbound' | 'outbound';
  /** `10.0.0.5:5432`, or `*:443` for many hosts. Of inbound sockets, the address if they all have one. */
  peer?: string;
  localPort?: number;
  /** Of a file or a Unix socket. */
  path?: string;
  /** In place of a path, for files that are each open once or twice. */
  folder?: string;
}

export interface DescriptorGroup extends Likeness {
  count: number;
  /** Since the earlier look, if there was one. Negative if it shrank. */
  grownBy?: number;
  /** The space that its deleted files take. Absent where that cannot be learnt safely for all of them. */
  pinnedBytes?: number;
  /** Of listeners: the connections not yet accepted, at the look that found fewer. Absent if none. */
  waiting?: number;
  /** Of sockets in CLOSE_WAIT: how many were in that state at both looks. Absent if none. */
  stuck?: number;
  /** Of files under a folder: how many are jars, which a JVM keeps open for good. Absent if none. */
  jars?: number;
}

/** The largest group comes first. A pure function. */
export function groupDescriptors(now: OpenDescriptor[], earlier?: OpenDescriptor[]): DescriptorGroup[] {
  const likenessOf = likenessAmong(now, earlier ?? []);
  const keyOf = (descriptor: OpenDescriptor) => JSON.stringify(likenessOf(descriptor));
  const before = earlier && groupBy(earlier, keyOf);
  const groups = [...groupBy(now, keyOf)].map(([key, members]): DescriptorGroup => {
    const group: DescriptorGroup = { ...JSON.parse(key), count: members.length };
    if (before) group.grownBy = members.length - (before.get(key)?.length ?? 0);
    if (group.direction === 'inbound') group.peer = onlyPeerAddress(members);
    if (group.kind === 'deleted file') group.pinnedBytes = sumPinned(members);
    return { ...group, ...signsIn(group, members, before && (before.get(key) ?? [])) };
  });
  return groups.sort((a, b) => b.count - a.count);
}

/** What makes a group more or less of a suspect. A count of zero is left out. */
function signsIn({ state, folder }: DescriptorGroup, members: OpenDescriptor[], earlier: OpenDescriptor[] | undefined) {
  const counts = {
    waiting: Math.min(sumWaiting(members), sumWaiting(earlier ?? members)),
    stuck: state === 'CLOSE_WAIT' ? countCommon(members, earlier ?? []) : 0,
    jars: folder ? members.filter(({ link }) => link.endsWith('.jar')).length : 0,
  };
  return Object.fromEntries(Object.entries(counts).filter(([, count]) => count > 0));
}

/** Both looks are grouped alike, or a group would seem to grow by being redrawn. */
function likenessAmong(now: OpenDescriptor[], earlier: OpenDescriptor[]): (descriptor: OpenDescriptor) => Likeness {
  const links = new Set(now.map(({ link }) => link));
  const all = [...now, ...earlier.filter(({ link }) => !links.has(link))];
  const byKind = groupBy(all, ({ link }) => descriptorKind(link));
  const foldersOf = (kind: string) => gatherInFolders(byKind.get(kind)?.map(pathOf) ?? []);
  const folders = new Map(['file', 'deleted file', 'device'].map((kind) => [kind, foldersOf(kind)]));
  const scattered = scatteredPeers(all.flatMap(({ socket }) => socket ?? []));

  return (descriptor) => {
    const kind = descriptorKind(descriptor.link);
    if (descriptor.socket) return { kind, ...socketLikeness(descriptor.socket, scattered) };
    if (!folders.has(kind)) return { kind };
    const folder = folders.get(kind)?.get(pathOf(descriptor));
    return folder ? { kind, folder } : { kind, path: pathOf(descriptor) };
  };
}

function socketLikeness(socket: SocketFacts, scattered: Set<string>): Omit<Likeness, 'kind'> {
  const { protocol, state, local, peer, path, isInbound } = socket;
  if (state === 'LISTEN') return { protocol, state, localPort: local?.port, path };
  if (isInbound) return { protocol, state, direction: 'inbound', localPort: local?.port, path };
  if (!peer) return { protocol, state, direction: path && state ? 'outbound' : undefined, path };
  const endpoint = formatEndpoint(peer.address, peer.port);
  return { protocol, state, direction: 'outbound', peer: scattered.has(endpoint) ? `*:${peer.port}` : endpoint };
}

/** A crawler leaks one socket to each of many hosts, and only the port shows the pattern. */
function scatteredPeers(sockets: SocketFacts[]): Set<string> {
  const peers = sockets.flatMap(({ peer, isInbound }) => (peer && !isInbound ? [peer] : []));
  const byEndpoint = groupBy(peers, ({ address, port }) => formatEndpoint(address, port));
  const rare = [...byEndpoint].filter(([, same]) => same.length < PATTERN);
  const byPort = [...groupBy(rare, ([, same]) => same[0]?.port).values()];
  return new Set(byPort.flatMap((hosts) => (hosts.length >= PATTERN ? hosts.map(([endpoint]) => endpoint) : [])));
}

function pathOf({ link }: OpenDescriptor): string {
  return link.endsWith(DELETED) ? link.slice(0, -DELETED.length) : link;
}

function onlyPeerAddress(members: OpenDescriptor[]): string | undefined {
  const addresses = new Set(members.map(({ socket }) => socket?.peer?.address));
  return addresses.size === 1 ? [...addresses][0] : undefined;
}

function countCommon(now: OpenDescriptor[], earlier: OpenDescriptor[]): number {
  const links = new Set(earlier.map(({ link }) => link));
  return now.filter(({ link }) => links.has(link)).length;
}

function sumWaiting(members: OpenDescriptor[]): number {
  // Two descriptors may be of one listener.
  const queues = new Map(members.flatMap(({ link, socket }) => (socket?.waiting ? [[link, socket.waiting]] : [])));
  return [...queues.values()].reduce((sum, waiting) => sum + waiting, 0);
}

function sumPinned(members: OpenDescriptor[]): number | undefined {
  const files = new Map<string, number>();
  for (const { pinned } of members) {
    if (!pinned) return undefined;
    files.set(pinned.file, pinned.bytes);
  }
  return [...files.values()].reduce((sum, bytes) => sum + bytes, 0);
}
