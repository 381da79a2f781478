import type { TcpSocket } from '../../net/socket.ts';
import type { NetworkNamespace } from '../../proc/namespaces.ts';

/** A CLOSE_WAIT socket, with what the snapshots so far say of it. */
export interface Sighting {
  socket: TcpSocket;
  namespace: NetworkNamespace;
  /** Only persistent ones count. */
  standing: 'new' | 'sending' | 'persistent';
  /** It has been in CLOSE_WAIT, and silent, for at least this long. */
  ageMs: number;
  /** How long it may stay silent and still be taken as sending. */
  graceMs: number;
  seenMs: number;
  /** Whether its local port is listened on; set only where that was looked up. */
  hasListener?: boolean;
}

/** By socket id, for one namespace. */
export type Sightings = Map<TcpSocket['id'], Sighting>;

const MIN_GRACE_MS = 5000;
const MAX_GRACE_MS = 60_000;
/** Slack for a round trip and a delayed ACK. */
const ACK_SLACK_MS = 250;

/** Intersects a snapshot with the last one. */
export function intersect(
  last: Sightings | undefined,
  sockets: TcpSocket[],
  namespace: NetworkNamespace,
  nowMs: number,
): Sightings {
  const sightings: Sightings = new Map();
  for (const socket of sockets) sightings.set(socket.id, follow(last?.get(socket.id), socket, namespace, nowMs));
  return sightings;
}

function follow(before: Sighting | undefined, socket: TcpSocket, namespace: NetworkNamespace, nowMs: number): Sighting {
  const { activity } = socket;
  // The peer's FIN came no later than its last ACK.
  const knownAgeMs = activity ? Math.min(activity.sinceAckMs, activity.sinceSentMs) : 0;
  if (!before) {
    const graceMs = seemsToStream(socket) ? MIN_GRACE_MS : 0;
    return { socket, namespace, standing: 'new', ageMs: knownAgeMs, graceMs, seenMs: nowMs };
  }
  const elapsedMs = nowMs - before.seenMs;
  const earlier = before.socket.activity;
  if (activity && earlier && activity.ackedBytes !== earlier.ackedBytes) {
    // A peer that had really closed would have answered with a reset: this one is reading.
    const pauseMs = earlier.sinceSentMs + elapsedMs - activity.sinceSentMs;
    const graceMs = Math.min(MAX_GRACE_MS, Math.max(MIN_GRACE_MS, before.graceMs, 2 * pauseMs));
    return { socket, namespace, standing: 'sending', ageMs: knownAgeMs, graceMs, seenMs: nowMs };
  }
  const silentMs = activity?.sinceSentMs ?? 0;
  // Queued data waits on a slow reader, which may open its window only now and then.
  const sending = silentMs < (socket.unsentBytes ? MAX_GRACE_MS : before.graceMs);
  const ageMs = Math.max(before.ageMs + elapsedMs, knownAgeMs);
  return {
    socket,
    namespace,
    standing: sending ? 'sending' : 'persistent',
    ageMs,
    graceMs: before.graceMs,
    seenMs: nowMs,
  };
}

/** Its last write came well after the request, and the peer has done nothing since but acknowledge it. */
function seemsToStream({ activity, inode }: TcpSocket): boolean {
  if (!activity || inode === 0 || activity.ackedBytes <= 1) return false;
  const { sinceSentMs, sinceReceivedMs, sinceAckMs } = activity;
  return sinceReceivedMs - sinceSentMs > ACK_SLACK_MS && sinceSentMs - sinceAckMs < ACK_SLACK_MS;
}
