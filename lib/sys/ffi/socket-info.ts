import { errorCode } from '../../diag/errors.ts';
import { libcFunction } from './libc.ts';

const getsockopt = libcFunction('int getsockopt(int fd, int level, int name, void *value, void *size)');
const getxattr = libcFunction('long getxattr(const char *path, const char *name, void *value, size_t size)');

// From linux/in.h and linux/tcp.h. The protocol's name is an attribute that net/socket.c gives every socket.
const IPPROTO_TCP = 6;
const TCP_INFO = 11;

/** `TCP`, `TCPv6`, `UNIX-STREAM` and so on, for a `/proc/PID/fd/N` that is a socket. */
export function socketProtocol(path: string): string | undefined {
  const name = Buffer.alloc(32);
  try {
    return name.toString('latin1', 0, getxattr(path, 'system.sockprotoname', name, name.length) - 1);
  } catch (error) {
    // It was closed, or its number now names a file.
    if (['ENOENT', 'ENODATA', 'ENOTSUP', 'EOPNOTSUPP'].includes(errorCode(error) ?? '')) return undefined;
    throw error;
  }
}

export function readTcpInfo(fd: number): Buffer {
  const info = Buffer.alloc(256);
  getsockopt(fd, IPPROTO_TCP, TCP_INFO, info, Uint32Array.of(info.length));
  return info;
}
