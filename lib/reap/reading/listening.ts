import type { SocketReader } from '../../net/socket-reader.ts';
import { forEachSocket } from '../../proc/fd.ts';
import { hasEnded, isForeign, type NetworkNamespace } from '../../proc/namespaces.ts';
import { ifVisible, readProcFile } from '../../proc/procfs.ts';
import { inspectEach } from '../../proc/walk.ts';
import { groupBy } from '../../text/collections.ts';
import { parseUnixTable } from '../../trace/descriptors/socket-tables.ts';

/** A TCP or Unix socket that listens. */
export interface ListeningSocket {
  inode: number;
  /** Undefined for a Unix socket, whose path is its `address`. */
  port: number | undefined;
  address: string;
  /** In resreap's network namespace. */
  isInOwnNetwork: boolean;
  /** Those that hold it, among the processes that were asked about. */
  holderPids: number[];
}

export interface PortRange {
  low: number;
  high: number;
}

/** What a new network namespace starts with; see ip-sysctl in the kernel's documentation. */
const DEFAULT_RANGE = { low: 32_768, high: 60_999 };

/** All that listens in these namespaces. `knownInodes` spares a second walk over a process's descriptors. */
export async function readListening(
  reader: SocketReader,
  namespaces: NetworkNamespace[],
  pids: number[],
  knownInodes?: Map<number, number[]>,
): Promise<ListeningSocket[]> {
  const sockets: ListeningSocket[] = [];
  for (const namespace of new Map(namespaces.map((one) => [one.inode, one])).values()) {
    sockets.push(...(await listIn(reader, namespace)));
  }
  const byInode = groupBy(sockets, ({ inode }) => inode);
  const credit = (pid: number, inode: number) => {
    for (const { holderPids } of byInode.get(inode) ?? []) if (!holderPids.includes(pid)) holderPids.push(pid);
  };
  await inspectEach(sockets.length > 0 ? pids : [], (pid) => {
    const known = knownInodes?.get(pid);
    if (known) known.forEach((inode) => void credit(pid, inode));
    else forEachSocket(pid, (_, inode) => credit(pid, inode));
  });
  return sockets;
}

// 32768	60999
/** The ports that the kernel picks from. It shows only those of the reader's own namespace. */
export function readEphemeralRange(namespace: NetworkNamespace): PortRange {
  const text = isForeign(namespace) ? undefined : ifVisible(() => readProcFile('sys/net/ipv4/ip_local_port_range'));
  const [low, high] = text?.split(/\s+/).map(Number) ?? [];
  return low && high ? { low, high } : DEFAULT_RANGE;
}

async function listIn(reader: SocketReader, namespace: NetworkNamespace): Promise<ListeningSocket[]> {
  const isInOwnNetwork = !isForeign(namespace);
  const tcp = await reader.list('listen', namespace).catch((error) => {
    if (hasEnded(namespace)) return [];
    throw error;
  });
  const folder = isInOwnNetwork ? 'self' : namespace.viaPid;
  const unix = parseUnixTable((folder && ifVisible(() => readProcFile(`${folder}/net/unix`))) || '');
  return [
    ...tcp.map(({ inode = 0, localPort, localAddress, reportedPid }) => ({
      ...{ inode, port: localPort, address: localAddress, isInOwnNetwork },
      holderPids: reportedPid ? [reportedPid] : [],
    })),
    ...[...unix].flatMap(([inode, { state, path }]) =>
      state === 'LISTEN' && path ? { inode, port: undefined, address: path, isInOwnNetwork, holderPids: [] } : [],
    ),
  ];
}
