import { append } from '../../text/collections.ts';
import { hostPid } from '../containers/host.ts';
import { readProcFile } from '../procfs.ts';
import { unescapeOctal } from './mountinfo.ts';

/** Sums over the calls of one kind that have ended. */
export interface CallCounters {
  calls: number;
  retransmissions: number;
  /** Sent and received, with RPC headers. */
  bytes: number;
  queueMs: number;
  roundTripMs: number;
  /** Counted since Linux 5.3. */
  errors: number;
}

/** One connection, which every mount of that server and NFS version may share. */
export interface TransportCounters {
  connections: number;
  sends: number;
  receives: number;
}

export interface MountStats {
  ageSeconds: number;
  transports: TransportCounters[];
  /** An older mount uses the same connection. */
  hasOlderNeighbour?: true;
  /** By name, such as `READ`. A kind that was never called is absent. */
  operations: Map<string, CallCounters>;
}

/** The kernel only prints counters here, so this returns whatever the servers are doing. */
export function readMountstats(pid: number | 'self' = hostPid()): Map<string, MountStats> {
  return parseMountstats(readProcFile(`${pid}/mountstats`, 'latin1'));
}

// show_vfsstat, in fs/proc_namespace.c, and nfs_show_stats, in fs/nfs/super.c:
// device filer:/srv mounted on /mnt/my\040data with fstype nfs4 statvers=1.1
const NFS_HEADING = /^device [^ ]* mounted on ([^ ]+) with fstype nfs4? statvers=/;

/** The NFS mounts, by raw path. Of several on one path, the last is on top. */
export function parseMountstats(raw: string): Map<string, MountStats> {
  const mounts = new Map<string, MountStats>();
  const byConnection = new Map<string, MountStats[]>();
  for (const section of raw.split(/\n(?=(?:no )?device )/)) {
    const path = NFS_HEADING.exec(section)?.[1];
    if (path === undefined) continue;
    const body = section.slice(section.indexOf('\n'));
    const stats: MountStats = {
      ageSeconds: Number(/\n\tage:\t(\d+)/.exec(body)?.[1] ?? 0),
      transports: [...body.matchAll(/\n\txprt:\t(\w+) ([\d ]+)/g)].map(parseTransport),
      operations: new Map([...body.matchAll(/\n\t *([A-Z][A-Z_]*): ([1-9][\d ]*)/g)].map(parseOperation)),
    };
    mounts.set(unescapeOctal(path), stats);
    // Its local port, and how often it was bound and connected.
    const connection = /\n\txprt:\t(\w+ \d+ \d+ \d+)/.exec(body)?.[1];
    if (connection) append(byConnection, connection, stats);
  }
  for (const neighbours of byConnection.values()) {
    const oldest = Math.max(...neighbours.map(({ ageSeconds }) => ageSeconds));
    for (const stats of neighbours) if (stats.ageSeconds < oldest) stats.hasOlderNeighbour = true;
  }
  return mounts;
}

// xs_tcp_print_stats and xs_udp_print_stats, in net/sunrpc/xprtsock.c:
// xprt:	tcp 990 1 2 0 0 11 11 0 11 0 2 0 0   port, binds, connects, connect time, idle time, sends, receives, …
// xprt:	udp 990 1 11 11 0 11 0 2 0 0         port, binds, sends, receives, …
function parseTransport([, protocol, figures = '']: RegExpMatchArray): TransportCounters {
  const numbers = figures.split(' ').map(Number);
  const [sends = 0, receives = 0] = numbers.slice(protocol === 'udp' ? 2 : 5);
  const connects = protocol === 'udp' ? 0 : (numbers[2] ?? 0);
  // As measured, Linux 6.1 counts each TCP connection twice. Halving errs on the low side where a kernel does not.
  return { connections: protocol === 'tcp' ? Math.ceil(connects / 2) : connects, sends, receives };
}

// _print_rpc_iostats, in net/sunrpc/stats.c:
// READ: 5 6 0 580 660 1 12 14 3   calls, sendings, timeouts, bytes out, bytes in, queue, round trip, whole, errors
function parseOperation([, name = '', figures = '']: RegExpMatchArray): [string, CallCounters] {
  const [calls = 0, sendings = 0, , sent = 0, received = 0, queueMs = 0, roundTripMs = 0, , errors = 0] = figures
    .split(' ')
    .map(Number);
  const retransmissions = Math.max(0, sendings - calls);
  return [name, { calls, retransmissions, bytes: sent + received, queueMs, roundTripMs, errors }];
}
