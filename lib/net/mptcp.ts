import { existsSync } from 'node:fs';
import { isForeign, type NetworkNamespace } from '../proc/namespaces.ts';
import { ifVisible, readProcFile } from '../proc/procfs.ts';
import { monotonicMs } from '../sys/clock.ts';
import { keepKeys } from '../text/collections.ts';
import { type SocketActivity, TCP_STATE, type TcpSocket } from './socket.ts';
import { parseDiagMessage } from './sources/diag-message.ts';
import { dumpMptcp } from './sources/netlink.ts';
import { parseSs } from './sources/ss.ts';
import { readSocketTool } from './sources/tool-output.ts';

/** Offsets in `struct mptcp_info`, of linux/mptcp.h. The times came with Linux 6.10. */
const MPTCP_INFO = { sendUnacked: 24, bytesAcked: 72, lastDataSent: 84, lastDataReceived: 88, lastAckReceived: 92 };
const FORGET_MS = 3_600_000;

// MPTcpExt: MPCapableSYNRX MPCapableSYNTX MPCapableSYNACKRX MPCapableACKRX …
// MPTcpExt: 4 5 4 3 …
/** False where both ends have never spoken MPTCP. With a plain TCP peer, the connection is in TCP's tables. */
export function mayHaveMptcp({ viaPid, boundAt }: NetworkNamespace): boolean {
  if (boundAt) return existsSync('/proc/sys/net/mptcp');
  const text = ifVisible(() => readProcFile(`${viaPid ?? 'self'}/net/netstat`)) ?? '';
  const [names = [], values = []] = (text.match(/^MPTcpExt: .*/gm) ?? []).map((line) => line.split(' '));
  return ['MPCapableSYNACKRX', 'MPCapableACKRX'].some((name) => Number(values[names.indexOf(name)]) > 0);
}

/** Lists MPTCP connections in CLOSE_WAIT. Their subflows stay ESTABLISHED, so TCP's tables do not show them. */
export class MptcpReader {
  readonly #progress = new Map<string, { ackedBytes: number; changedMs: number; seenMs: number }>();

  async listCloseWait(namespace: NetworkNamespace): Promise<TcpSocket[]> {
    const nowMs = monotonicMs();
    keepKeys(this.#progress, (key) => nowMs - (this.#progress.get(key)?.seenMs ?? 0) < FORGET_MS);
    const sockets = await byNetlink(namespace).catch((error) =>
      isForeign(namespace) ? Promise.reject(error) : bySs(),
    );
    return sockets.map((socket) => this.#withTimes(socket, `${namespace.inode} ${socket.id}`, nowMs));
  }

  /** Where the kernel gives no times, they count from when we last saw more data acknowledged. */
  #withTimes(socket: TcpSocket, key: string, nowMs: number): TcpSocket {
    if (!socket.activity || !Number.isNaN(socket.activity.sinceSentMs)) return socket;
    const { ackedBytes } = socket.activity;
    const before = this.#progress.get(key);
    const changedMs = before?.ackedBytes === ackedBytes ? before.changedMs : nowMs;
    this.#progress.set(key, { ackedBytes, changedMs, seenMs: nowMs });
    const idleMs = nowMs - changedMs;
    return { ...socket, activity: { ackedBytes, sinceSentMs: idleMs, sinceReceivedMs: idleMs, sinceAckMs: idleMs } };
  }
}

/** Each connection once: its subflows have its inode or, until it is accepted, its addresses. */
export function mergeMptcp(tcp: TcpSocket[], mptcp: TcpSocket[]): TcpSocket[] {
  const connections = new Map<string | number, TcpSocket>();
  for (const socket of [...tcp, ...mptcp]) {
    const key = socket.inode || [socket.localAddress, socket.localPort, socket.peerAddress, socket.peerPort].join(' ');
    if (!connections.has(key)) connections.set(key, socket);
  }
  return [...connections.values()];
}

async function byNetlink(namespace: NetworkNamespace): Promise<TcpSocket[]> {
  const sockets: TcpSocket[] = [];
  await dumpMptcp(1 << TCP_STATE['close-wait'], namespace, (buffer, start, end) => {
    sockets.push(parseDiagMessage(buffer, start, end, readMptcpActivity));
  });
  return sockets;
}

async function bySs(): Promise<TcpSocket[]> {
  return parseSs(await readSocketTool('ss', ['-Mnei', 'state', 'close-wait']), (info) => {
    const unacked = / snd_una:(\w+)/.exec(info)?.[1];
    return unacked === undefined ? undefined : withoutTimes(Number.parseInt(unacked.slice(-12), 16));
  });
}

function readMptcpActivity(info: Buffer): SocketActivity | undefined {
  if (info.length < MPTCP_INFO.sendUnacked + 8) return undefined;
  if (info.length < MPTCP_INFO.lastAckReceived + 4) return withoutTimes(info.readUIntLE(MPTCP_INFO.sendUnacked, 6));
  return {
    ackedBytes: info.readUIntLE(MPTCP_INFO.bytesAcked, 6),
    sinceSentMs: info.readUInt32LE(MPTCP_INFO.lastDataSent),
    sinceReceivedMs: info.readUInt32LE(MPTCP_INFO.lastDataReceived),
    sinceAckMs: info.readUInt32LE(MPTCP_INFO.lastAckReceived),
  };
}

function withoutTimes(ackedBytes: number): SocketActivity {
  return { ackedBytes, sinceSentMs: Number.NaN, sinceReceivedMs: Number.NaN, sinceAckMs: Number.NaN };
}
