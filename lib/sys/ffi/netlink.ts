import { closeSync, fstatSync, openSync } from 'node:fs';
import { constants } from 'node:os';
import { always } from '../../diag/contracts.ts';
import { Failure, systemError } from '../../diag/errors.ts';
import { faultPoint } from '../../diag/faults.ts';
import { Lane } from '../deadline.ts';
import { DatagramBatch } from './datagram-batch.ts';
import { type Descriptor, openSocket } from './descriptor.ts';
import { libcFunction } from './libc.ts';

const send = libcFunction('long send(int fd, const void *data, size_t size, int flags)');
const setns = libcFunction('int setns(int fd, int type)');

// From sys/socket.h, linux/sched.h and linux/netlink.h. See netlink(7) and sock_diag(7).
const AF_NETLINK = 16;
const SOCK_RAW = 3;
const NETLINK_SOCK_DIAG = 4;
const CLONE_NEWNET = 0x40000000;
const NLM_F_REQUEST_DUMP = 0x301;
const NLMSG_ERROR = 2;
const NLMSG_DONE = 3;
const HEADER_BYTES = 16;

const beforeOpen = faultPoint('netlink.open', ['EMFILE', 'EPROTONOSUPPORT', 'EACCES']);
const beforeReceive = faultPoint('netlink.receive', ['ENOBUFS', 'ENOMEM', 'ENOENT']);
const beforeEnter = faultPoint('netlink.setns', ['EPERM']);

// Off the main thread, because tcp_info takes each socket's lock, and a process can
// hold that lock while it waits for a page from dead storage.
const lane = new Lane(10_000);
const received = new DatagramBatch(8, 32 * 1024);

export interface NamespaceFile {
  path: string;
  inode: number;
}

/** Gets each message's payload as a range of a buffer that the next message reuses. */
export type PayloadVisitor = (buffer: Buffer, start: number, end: number) => void;

/** Runs one sock_diag dump, in our network namespace or the given one. */
export function dumpSockDiag(type: number, payload: Buffer, visit: PayloadVisitor, namespace?: NamespaceFile) {
  const request = Buffer.concat([Buffer.alloc(HEADER_BYTES), payload]);
  request.writeUInt32LE(request.length, 0);
  request.writeUInt16LE(type, 4);
  request.writeUInt16LE(NLM_F_REQUEST_DUMP, 6);
  // A dump that comes back after its deadline must not write to what has been read from elsewhere since.
  let isWanted = true;
  const dump = lane.run(async () => {
    // A socket keeps its namespace alive, so none outlives its dump.
    const socket = namespace ? inNamespace(namespace, openDiagSocket) : openDiagSocket();
    try {
      await send.inBackground(socket.fd, request, request.length, 0);
      for (let done = false; !done; ) {
        beforeReceive();
        const ranges = await received.receive(socket.fd);
        done = !isWanted || ranges.some(([start, end]) => visitMessages(received.buffer, end, visit, start));
      }
    } finally {
      socket.close();
    }
  });
  return dump.finally(() => {
    isWanted = false;
  });
}

/** Returns true at the end of the dump. */
export function visitMessages(buffer: Buffer, size: number, visit: PayloadVisitor, start = 0): boolean {
  let offset = start;
  do {
    const length = offset + HEADER_BYTES <= size ? readLength(buffer, offset) : 0;
    if (length < HEADER_BYTES + 4 || offset + length > size) throw new Failure('a netlink message was cut short');
    const type = (buffer[offset + 4] as number) | ((buffer[offset + 5] as number) << 8);
    if (type === NLMSG_DONE || type === NLMSG_ERROR) {
      // A dump that fails part-way ends with DONE too, and only this number tells (net/netlink/af_netlink.c).
      const errno = -buffer.readInt32LE(offset + HEADER_BYTES);
      if (errno === constants.errno.ENOENT) {
        throw Object.assign(new Failure('the kernel lacks tcp_diag or mptcp_diag'), { code: 'ENOENT' });
      }
      if (errno > 0) throw systemError(errno, 'sock_diag');
      return true;
    }
    visit(buffer, offset + HEADER_BYTES, offset + length);
    offset += (length + 3) & ~3;
  } while (offset < size);
  return false;
}

// Buffer's own readers check their arguments, which shows at one call for each socket.
function readLength(buffer: Buffer, at: number): number {
  const isShort = buffer[at + 2] === 0 && buffer[at + 3] === 0;
  return isShort ? (buffer[at] as number) | ((buffer[at + 1] as number) << 8) : buffer.readUInt32LE(at);
}

function openDiagSocket(): Descriptor {
  beforeOpen();
  return openSocket('netlink', AF_NETLINK, SOCK_RAW, NETLINK_SOCK_DIAG);
}

function inNamespace<Result>({ path, inode }: NamespaceFile, work: () => Result): Result {
  const home = openSync('/proc/self/ns/net', 'r');
  let target: number | undefined;
  try {
    target = openSync(path, 'r');
    if (fstatSync(target).ino !== inode) throw systemError('ESRCH', 'setns');
    beforeEnter();
    // Entering our own namespace first proves that the way back is open.
    setns(home, CLONE_NEWNET);
    setns(target, CLONE_NEWNET);
    try {
      return work();
    } finally {
      always(returnTo(home), 'back in our own network namespace');
    }
  } finally {
    closeSync(home);
    if (target !== undefined) closeSync(target);
  }
}

function returnTo(home: number): boolean {
  try {
    return setns(home, CLONE_NEWNET) === 0;
  } catch {
    return false;
  }
}
