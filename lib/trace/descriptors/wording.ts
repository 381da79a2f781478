import { formatSize } from '../../text/size.ts';
import type { DescriptorGroup } from './groups.ts';

/** A group must be this large, or have grown by this much, before it is pointed at. */
const NOTABLE_COUNT = 20;
const NOTABLE_GROWTH = 3;

const PLAIN_NAMES: Record<string, string> = {
  pipe: 'pipe',
  eventpoll: 'epoll instance',
  eventfd: 'eventfd',
  timerfd: 'timerfd',
  inotify: 'inotify instance',
};

const ADVICE: Record<string, string> = {
  file: 'look for code that opens them and does not close them on every path',
  device: 'look for code that opens it and does not close it on every path',
  'deleted file': 'look for temporary files or rotated logs that are not closed',
  pipe: 'look for child processes whose input and output are not closed',
  eventpoll: 'look for event loops, selectors or HTTP clients that are made anew and not closed',
  eventfd: 'look for event loops, selectors or HTTP clients that are made anew and not closed',
  inotify: 'look for file watchers that are made anew and not closed',
};

/** Such as `TCP sockets in CLOSE_WAIT to 10.0.0.5:5432`. Paths are as untrusted as they came. */
export function describeGroup(group: DescriptorGroup): string {
  const { kind, path, folder, pinnedBytes } = group;
  const s = group.count === 1 ? '' : 's';
  if (kind === 'socket') return describeSockets(group, `socket${s}`);
  if (path === undefined && folder === undefined) return `${PLAIN_NAMES[kind] ?? `${kind} descriptor`}${s}`;
  const what = folder === undefined ? `descriptor${s} of the ${kind} ${path}` : `${kind}${s} under ${folder}`;
  if (kind !== 'deleted file') return what;
  return `${what} (${pinnedBytes === undefined ? 'size unknown' : `pinning ${formatSize(pinnedBytes)}`})`;
}

function describeSockets(group: DescriptorGroup, noun: string): string {
  const { protocol, state, direction, peer, localPort, path } = group;
  if (!protocol) return noun;
  const sockets = `${protocol === 'UNIX' ? 'Unix' : protocol} ${noun}`;
  const place = path ?? (localPort === undefined ? undefined : `port ${localPort}`);
  if (state === 'LISTEN') return `${sockets} ${describeListening(place, group.waiting)}`;
  if (state === 'CLOSED') return `${sockets} that ended or never connected`;
  const inState = state && state !== 'CONNECTED' ? `${sockets} in ${state}` : sockets;
  if (direction === 'inbound') return `${inState} accepted on ${place}${peer ? ` from ${peer}` : ''}`;
  if (direction === 'outbound') return `${inState} to ${peer ?? path}`;
  return path ? `${inState} bound to ${path}` : inState;
}

function describeListening(place: string | undefined, waiting: number | undefined): string {
  const queue = waiting ? ` (${waiting} not yet accepted)` : '';
  return `listening${place ? ` on ${place}` : ''}${queue}`;
}

/** The group that grows fastest, or else one of stuck sockets, or else the largest. Undefined if none stands out. */
export function suspectAmong(groups: DescriptorGroup[]): DescriptorGroup | undefined {
  const topBy = (measure: (group: DescriptorGroup) => number) => groups.toSorted((a, b) => measure(b) - measure(a))[0];
  const largest = topBy(weightOf);
  const notable = largest && weightOf(largest) >= NOTABLE_COUNT ? largest : undefined;
  // A few more requests under way do not outweigh a group that is many times as large.
  const isDwarfed = ({ count }: DescriptorGroup) => notable !== undefined && count * 10 < weightOf(notable);
  const fastest = topBy(({ grownBy = 0 }) => grownBy);
  if (fastest && (fastest.grownBy ?? 0) >= NOTABLE_GROWTH && !isDwarfed(fastest)) return fastest;
  const mostStuck = topBy(({ stuck = 0 }) => stuck);
  return mostStuck?.stuck && !isDwarfed(mostStuck) ? mostStuck : notable;
}

function weightOf({ count, jars = 0 }: DescriptorGroup): number {
  return count - jars;
}

/** Where to look, in one sentence. */
export function pointAt(group: DescriptorGroup, open: number): string {
  const growth = (group.grownBy ?? 0) > 0 ? ', and growing' : '';
  return `${group.count} of its ${open} descriptors are ${describeGroup(group).replace(/^descriptors /, '')}${growth}; ${adviceFor(group)}`;
}

function adviceFor({ kind, state, direction }: DescriptorGroup): string {
  if (kind !== 'socket') return ADVICE[kind] ?? 'look for where they are made and not closed';
  if (state === 'CLOSED') return 'look at what is done after a failed connect or write';
  if (state === 'CLOSE_WAIT' && direction === 'inbound')
    return 'the clients have left, so look for a handler that is stuck or does not close';
  if (state === 'CLOSE_WAIT')
    return 'the peer has closed them, so look for responses or connections that are not closed';
  if (direction === 'inbound') return 'unless it has that many clients, look for a missing idle timeout';
  if (direction === 'outbound')
    return 'look for a client or pool that is made anew for each call, or connections that are not given back';
  return 'look for where they are made and not closed';
}
