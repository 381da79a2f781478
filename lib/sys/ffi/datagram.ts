import { faultPoint } from '../../diag/faults.ts';
import { MSG_DONTWAIT, openSocket } from './descriptor.ts';
import { libcFunction } from './libc.ts';

const sendto = libcFunction(
  'long sendto(int fd, const void *data, size_t size, int flags, const void *to, uint32_t toSize)',
);

// From sys/socket.h. unix(7) has the address's layout, and abstract names.
const AF_UNIX = 1;
const SOCK_DGRAM = 2;
const beforeSend = faultPoint('datagram.send', ['EAGAIN', 'ECONNREFUSED']);

/** Sends to a Unix datagram socket, which Node cannot do. It never waits. A leading `@` means an abstract name. */
export function sendDatagram(path: string, message: string): void {
  const address = Buffer.concat([Buffer.from(Uint16Array.of(AF_UNIX).buffer), Buffer.from(path.replace(/^@/, '\0'))]);
  const data = Buffer.from(message);
  const socket = openSocket('datagram', AF_UNIX, SOCK_DGRAM);
  try {
    beforeSend();
    sendto(socket.fd, data, data.length, MSG_DONTWAIT, address, address.length);
  } finally {
    socket.close();
  }
}
