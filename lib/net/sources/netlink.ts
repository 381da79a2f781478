import { systemError } from '../../diag/errors.ts';
import { entranceOf, type NetworkNamespace } from '../../proc/namespaces.ts';
import { dumpSockDiag, type PayloadVisitor } from '../../sys/netlink.ts';
import { addressFromBytes } from '../address.ts';
import { type SocketActivity, type SocketSource, TCP_STATE, type TcpSocket, unreadIn } from '../socket.ts';

// The older request covers IPv4 and IPv6 in one walk of the kernel's table.
// SOCK_DIAG_BY_FAMILY needs two, and the walk is nearly the whole cost of a scan.
const TCPDIAG_GETSOCK = 18;
const REQUEST_BYTES = 60;
const INET_DIAG_INFO = 2;
const AF_INET = 2;

/** Offsets in `struct inet_diag_msg`. */
const MESSAGE = {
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

/** Offsets in `struct tcp_info`. */
export const TCP_INFO = {
  state: 0,
  lastDataSent: 44,
  lastDataReceived: 52,
  lastAckReceived: 56,
  bytesAcked: 120,
  bytesReceived: 128,
  segmentsIn: 140,
};

export const netlinkSource: SocketSource = {
  name: 'netlink',
  seesOtherNamespaces: true,
  async list(state, namespace) {
    const sockets: TcpSocket[] = [];
    await dump(1 << TCP_STATE[state], state === 'close-wait', namespace, (buffer, start, end) => {
      sockets.push(parseDiagMessage(buffer, start, end));
    });
    return sockets;
  },
};

/** Adds the inode of every TCP socket in the namespace's tables that a descriptor can refer to. */
export function collectTableInodes(namespace: NetworkNamespace, inodes: Set<number>): Promise<void> {
  const [synReceived, timeWait, close] = [3, 6, 7];
  const states = 0xffe & ~(1 << synReceived) & ~(1 << timeWait) & ~(1 << close);
  return dump(states, false, namespace, (buffer, start) => inodes.add(buffer.readUInt32LE(start + MESSAGE.inode)));
}

function dump(states: number, withInfo: boolean, namespace: NetworkNamespace, visit: PayloadVisitor) {
  const { inode } = namespace;
  if (inode < 0) return Promise.reject(systemError('EACCES', 'setns'));
  const request = Buffer.alloc(REQUEST_BYTES);
  request[0] = AF_INET;
  request[3] = withInfo ? 1 << (INET_DIAG_INFO - 1) : 0;
  request.writeUInt32LE(states, 52);
  const path = entranceOf(namespace);
  return dumpSockDiag(TCPDIAG_GETSOCK, request, visit, path === undefined ? undefined : { path, inode });
}

function parseDiagMessage(buffer: Buffer, start: number, end: number): TcpSocket {
  const family = buffer[start] === AF_INET ? 4 : 6;
  const addressBytes = family === 4 ? 4 : 16;
  const inode = buffer.readUInt32LE(start + MESSAGE.inode);
  const peerPort = buffer.readUInt16BE(start + MESSAGE.peerPort);
  // Cookies come from a counter and are never 0, so 48 bits tell them apart. A number is a cheaper key than text.
  const cookie = buffer.readUIntLE(start + MESSAGE.cookie, 6);
  return {
    id: inode === 0 ? -cookie : cookie,
    inode,
    family,
    localAddress: addressFromBytes(buffer, start + MESSAGE.localAddress, addressBytes),
    localPort: buffer.readUInt16BE(start + MESSAGE.localPort),
    peerAddress: addressFromBytes(buffer, start + MESSAGE.peerAddress, addressBytes),
    peerPort,
    unreadBytes: unreadIn(buffer.readUInt32LE(start + MESSAGE.receiveQueue), peerPort),
    unsentBytes: buffer.readUInt32LE(start + MESSAGE.sendQueue),
    activity: findActivity(buffer, start + MESSAGE.attributes, end),
  };
}

function findActivity(buffer: Buffer, start: number, end: number): SocketActivity | undefined {
  for (let offset = start; offset + 4 <= end; ) {
    const length = buffer.readUInt16LE(offset);
    if (length < 4 || offset + length > end) break;
    const info = offset + 4;
    if (buffer.readUInt16LE(offset + 2) === INET_DIAG_INFO && length - 4 >= TCP_INFO.bytesAcked + 8) {
      return {
        ackedBytes: buffer.readUIntLE(info + TCP_INFO.bytesAcked, 6),
        sinceSentMs: buffer.readUInt32LE(info + TCP_INFO.lastDataSent),
        sinceReceivedMs: buffer.readUInt32LE(info + TCP_INFO.lastDataReceived),
        sinceAckMs: buffer.readUInt32LE(info + TCP_INFO.lastAckReceived),
      };
    }
    offset += (length + 3) & ~3;
  }
  return undefined;
}
