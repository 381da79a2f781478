import type { Socket } from 'node:net';
import { libcFunction } from './libc.ts';

const getsockopt = libcFunction('int getsockopt(int fd, int level, int name, void *value, void *size)');

// From asm-generic/socket.h. See unix(7).
const SOL_SOCKET = 1;
const SO_PEERCRED = 17;

/** The process that listens at the other end of a Unix socket. */
export function peerPidOf(socket: Socket): number | undefined {
  const { fd } = (socket as unknown as { _handle: { fd: number } })._handle;
  const credentials = new Int32Array(3);
  getsockopt(fd, SOL_SOCKET, SO_PEERCRED, credentials, Uint32Array.of(credentials.byteLength));
  return credentials[0];
}
