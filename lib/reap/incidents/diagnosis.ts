import { plural } from '../../text/printable.ts';
import type { PeerGroup } from '../peers.ts';
import type { Incident } from './record.ts';

/** Where to look, in one sentence. */
export function diagnose({ trigger, reason, sockets, descriptors }: Incident): string {
  if (trigger === 'order') return reason.replace(/^is /, 'it was ');
  if (trigger === 'dead-sockets')
    return 'connections that ended in a reset are never closed; look at the handling of write errors';
  const [top] = sockets.peers;
  if (trigger === 'descriptors' && sockets.count * 2 < (descriptors?.open ?? 0)) {
    const [kind, count] = Object.entries(descriptors?.kinds ?? {})[0] ?? [];
    return `${count} of its ${descriptors?.open} descriptors are of the kind "${kind}"; look for where those are opened and not closed`;
  }
  if (!top) return reason;
  if (top.direction === 'outbound') return `outbound connections to ${top.peer} are never closed`;

  const onPort = sockets.peers.filter(({ localPort }) => localPort === top.localPort);
  const sum = (value: (peer: PeerGroup) => number) => onPort.reduce((total, peer) => total + value(peer), 0);
  if (sum((peer) => peer.neverAccepted) * 2 > sum((peer) => peer.count)) {
    return `connections to port ${top.localPort} are never accepted; the server is stuck, or out of descriptors`;
  }
  const unread = sum((peer) => peer.unreadBytes ?? 0);
  const tail =
    unread > 0
      ? `, and ${plural(unread, 'byte')} of their requests went unread; look for a stuck handler`
      : ' after the client leaves';
  return `inbound connections to port ${top.localPort} are never closed${tail}`;
}
