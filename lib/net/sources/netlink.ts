import { systemError } from '../../diag/errors.ts';
import { entranceOf, type NetworkNamespace } from '../../proc/namespaces.ts';
import { dumpSockDiag, type PayloadVisitor } from '../../sys/ffi/netlink.ts';
import { type SocketSource, TCP_STATE, type TcpSocket } from '../socket.ts';
import { AF_INET, AF_INET6, MESSAGE, parseDiagMessage, WITH_INFO } from './diag-message.ts';

// The older request covers IPv4 and IPv6 in one walk of the kernel's table.
// SOCK_DIAG_BY_FAMILY needs two, and the walk is nearly the whole cost of a scan.
// The numbers are from linux/inet_diag.h, linux/sock_diag.h, linux/in.h and netinet/tcp.h.
const TCPDIAG_GETSOCK = 18;
const SOCK_DIAG_BY_FAMILY = 20;
const INET_DIAG_REQ_PROTOCOL = 3;
const IPPROTO_MPTCP = 262;
const [SYN_RECEIVED, TIME_WAIT, CLOSE] = [3, 6, 7];
const STATES_WITH_DESCRIPTOR = 0xffe & ~(1 << SYN_RECEIVED) & ~(1 << TIME_WAIT) & ~(1 << CLOSE);

export const netlinkSource: SocketSource = {
  name: 'netlink',
  seesOtherNamespaces: true,
  async list(state, namespace) {
    const sockets: TcpSocket[] = [];
    await dumpTcp(1 << TCP_STATE[state], state === 'close-wait', namespace, (buffer, start, end) => {
      sockets.push(parseDiagMessage(buffer, start, end));
    });
    return sockets;
  },
};

/** Adds the inode of every socket in the namespace's tables that a descriptor can refer to. */
export async function collectTableInodes(namespace: NetworkNamespace, inodes: Set<number>, withMptcp: boolean) {
  const add: PayloadVisitor = (buffer, start) => inodes.add(buffer.readUInt32LE(start + MESSAGE.inode));
  await dumpTcp(STATES_WITH_DESCRIPTOR, false, namespace, add);
  // A subflow has the inode of its connection, so this adds only connections that are between paths.
  if (withMptcp) await dumpMptcp(STATES_WITH_DESCRIPTOR, namespace, add).catch(() => {});
}

// struct inet_diag_req, of linux/inet_diag.h
export function dumpTcp(states: number, withInfo: boolean, namespace: NetworkNamespace, visit: PayloadVisitor) {
  const request = Buffer.alloc(60);
  request[0] = AF_INET;
  request[3] = withInfo ? WITH_INFO : 0;
  request.writeUInt32LE(states, 52);
  return dump(TCPDIAG_GETSOCK, request, namespace, visit);
}

// struct inet_diag_req_v2. The protocol's number does not fit its byte there, and follows as an attribute.
export async function dumpMptcp(states: number, namespace: NetworkNamespace, visit: PayloadVisitor): Promise<void> {
  for (const family of [AF_INET, AF_INET6]) {
    const request = Buffer.alloc(64);
    request[0] = family;
    request[2] = WITH_INFO;
    request.writeUInt32LE(states, 4);
    request.writeUInt16LE(8, 56);
    request.writeUInt16LE(INET_DIAG_REQ_PROTOCOL, 58);
    request.writeUInt32LE(IPPROTO_MPTCP, 60);
    await dump(SOCK_DIAG_BY_FAMILY, request, namespace, visit);
  }
}

function dump(type: number, request: Buffer, namespace: NetworkNamespace, visit: PayloadVisitor): Promise<void> {
  const { inode } = namespace;
  if (inode < 0) return Promise.reject(systemError('EACCES', 'setns'));
  const path = entranceOf(namespace);
  return dumpSockDiag(type, request, visit, path === undefined ? undefined : { path, inode });
}
