import { addressFromBytes } from '../address.ts';
import { type SocketActivity, type TcpSocket, unreadIn, withDerivedId } from '../socket.ts';

export const AF_INET = 2;
export const AF_INET6 = 10;
const INET_DIAG_INFO = 2;
/** In a request, asks for `tcp_info` or `mptcp_info`. */
export const WITH_INFO = 1 << (INET_DIAG_INFO - 1);

/** Offsets in `struct inet_diag_msg`, of linux/inet_diag.h. */
export const MESSAGE = {
  localPort: 4,
  peerPort: 6,
  localAddress: 8,
  peerAddress: 24,
  cookie: 44,
  receiveQueue: 56,
  sendQueue: 60,
  inode: 68,
  attributes: 72,
};

/** Offsets in `struct tcp_info`, of linux/tcp.h. */
export const TCP_INFO = {
  state: 0,
  lastDataSent: 44,
  lastDataReceived: 52,
  lastAckReceived: 56,
  bytesAcked: 120,
  bytesReceived: 128,
  segmentsIn: 140,
};

type ActivityReader = (info: Buffer) => SocketActivity | undefined;

export function parseDiagMessage(
  buffer: Buffer,
  start: number,
  end: number,
  readActivity: ActivityReader = readTcpActivity,
): TcpSocket {
  const family = buffer[start] === AF_INET ? 4 : 6;
  const addressBytes = family === 4 ? 4 : 16;
  const inode = buffer.readUInt32LE(start + MESSAGE.inode);
  const peerPort = buffer.readUInt16BE(start + MESSAGE.peerPort);
  const info = findInfo(buffer, start + MESSAGE.attributes, end);
  const cookie = buffer.readUIntLE(start + MESSAGE.cookie, 6);
  const socket: TcpSocket = {
    id: inode === 0 ? -cookie : cookie,
    inode,
    family,
    localAddress: addressFromBytes(buffer, start + MESSAGE.localAddress, addressBytes),
    localPort: buffer.readUInt16BE(start + MESSAGE.localPort),
    peerAddress: addressFromBytes(buffer, start + MESSAGE.peerAddress, addressBytes),
    peerPort,
    unreadBytes: unreadIn(buffer.readUInt32LE(start + MESSAGE.receiveQueue), peerPort),
    unsentBytes: buffer.readUInt32LE(start + MESSAGE.sendQueue),
    activity: info && readActivity(info),
  };
  // Since Linux 4.1 cookies come from a counter, and are never 0. Before, a cookie was the socket's kernel
  // address, which the next socket often got too. Such an address has its top bits set. See Linux commit 33cf7c90fe2f.
  const isCounter = cookie !== 0 && buffer.readUInt16LE(start + MESSAGE.cookie + 6) === 0;
  return isCounter ? socket : { ...socket, id: `${cookie} ${withDerivedId(socket).id}` };
}

export function findInfo(buffer: Buffer, start: number, end: number): Buffer | undefined {
  for (let offset = start; offset + 4 <= end; ) {
    const length = buffer.readUInt16LE(offset);
    if (length < 4 || offset + length > end) break;
    if (buffer.readUInt16LE(offset + 2) === INET_DIAG_INFO) return buffer.subarray(offset + 4, offset + length);
    offset += (length + 3) & ~3;
  }
  return undefined;
}

function readTcpActivity(info: Buffer): SocketActivity | undefined {
  if (info.length < TCP_INFO.bytesAcked + 8) return undefined;
  return {
    ackedBytes: info.readUIntLE(TCP_INFO.bytesAcked, 6),
    sinceSentMs: info.readUInt32LE(TCP_INFO.lastDataSent),
    sinceReceivedMs: info.readUInt32LE(TCP_INFO.lastDataReceived),
    sinceAckMs: info.readUInt32LE(TCP_INFO.lastAckReceived),
  };
}
