// This runs inside the traced process.
import { Socket as UdpSocket } from 'node:dgram';
import { ClientRequest } from 'node:http';
import { type Server, Socket } from 'node:net';
import { type Capture, capture, type HookedDescriptors, type NumberReader } from './hooked-descriptors.ts';
import type { Patches } from './patches.ts';

type Handled = Socket & { _handle?: { fd?: number } | null; server?: Server };

const MAX_HANDLERS = 100;

/** Returns the servers' handlers. An accepted socket has no stack, so its text is the index of one of these. */
export function hookSockets(patches: Patches, descriptors: HookedDescriptors): unknown[] {
  const handlers: unknown[] = [];
  const requests = new WeakMap<object, Capture>();
  const usedBefore = new WeakSet<object>();

  patches.after(Socket.prototype, 'connect', (socket) => descriptors.add(numberReaderOf(socket as Handled), capture()));
  // Sending binds a socket too.
  patches.after(UdpSocket.prototype, 'bind', (socket) =>
    descriptors.add(udpNumberReaderOf(socket as UdpSocket), capture()),
  );
  // The opener of a pooled connection is innocent of what its next borrower does.
  patches.after(ClientRequest.prototype, 'onSocket', (request, [socket]) => {
    if (socket && (request as ClientRequest).reusedSocket)
      descriptors.add(numberReaderOf(socket as Handled), capture(), true);
  });
  patches.listen<{ request: object }>('undici:request:create', ({ request }) => requests.set(request, capture()));
  patches.listen<{ request: object; socket: Handled }>('undici:client:sendHeaders', ({ request, socket }) => {
    const captured = requests.get(request);
    if (captured) descriptors.add(numberReaderOf(socket), captured, usedBefore.has(socket));
    usedBefore.add(socket);
  });
  patches.listen<{ socket: Handled }>('net.server.socket', ({ socket }) => {
    const events = ['request', 'secureConnection', 'connection'];
    const [handler] = events.flatMap((event) => socket.server?.listeners(event) ?? []);
    if (handler && !handlers.includes(handler) && handlers.length < MAX_HANDLERS) handlers.push(handler);
    descriptors.add(numberReaderOf(socket), { stack: handlers.indexOf(handler) });
  });
  return handlers;
}

function udpNumberReaderOf(socket: UdpSocket): NumberReader {
  // Its `_handle` is deprecated, and under --throw-deprecation the warning would end the process.
  const key = Object.getOwnPropertySymbols(socket).find(({ description }) => description === 'state symbol');
  const reference = new WeakRef<{ handle: { fd: number } | null }>(key && Reflect.get(socket, key));
  return () => {
    const handle = reference.deref()?.handle;
    if (!handle) return -1;
    return handle.fd >= 0 ? handle.fd : undefined;
  };
}

function numberReaderOf(socket: Handled): NumberReader {
  const reference = new WeakRef(socket);
  return () => {
    const current = reference.deref();
    if (!current || current.destroyed) return -1;
    const fd = current._handle?.fd ?? -1;
    return fd >= 0 ? fd : undefined;
  };
}
