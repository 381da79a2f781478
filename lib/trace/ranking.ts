import { groupBy } from '../text/collections.ts';
import { type Blame, blameFor, chainOf, keyOf, placeOf } from './blame.ts';
import { type DescriptorGroup, groupDescriptors } from './descriptors/groups.ts';
import type { OpenDescriptor } from './descriptors/listing.ts';
import { DELETED } from './descriptors/pinned-space.ts';
import type { Frame, Held, Observation } from './observation.ts';
import { ReleaseHistory } from './release-history.ts';

/** Even correct code needs a moment to close what it opened. */
const LEAST_IDLE_MS = 1000;
const MAX_GROUPS = 5;

/** One place in the code, and the descriptors that it left open. */
export interface Site {
  count: number;
  /** Such as `Shop.java:5`. */
  where: string;
  /** The frame at that place. It is the application's own, if the stack has one. */
  frame: Frame | undefined;
  role: Blame['role'];
  groups: DescriptorGroup[];
  /** The commonest stack through that place, the innermost frame first. */
  stack: Frame[];
  /** Where one of them was opened, if that was seen and is another place. */
  openedBy: Frame[] | undefined;
}

export interface Ranking {
  /** The most descriptors first. */
  sites: Site[];
  /** Open, but for no longer than their code was seen to keep others. */
  inUse: number;
  /** Idle, but the stack of their last user is not known. */
  unknownUser: number;
}

interface StillOpen {
  held: Held;
  descriptor: OpenDescriptor;
}

type Suspect = StillOpen & Blame;

/** The suspects of one place in the code, and one of those that have its commonest stack. */
interface Place {
  members: Suspect[];
  typical: Suspect;
}

/** Joins what a tracer saw to what is open now. A pure function. */
export function rank({ held, stacks, watchedMs }: Observation, open: OpenDescriptor[]): Ranking {
  const history = new ReleaseHistory(stacks);
  const leastIdleMs = Math.min(LEAST_IDLE_MS, watchedMs / 2);
  const isIdle = ({ idleMs, user, opener }: Held) =>
    idleMs >= Math.max(leastIdleMs, history.allowanceMs(user ?? opener));
  // Where code keeps descriptors for a long and varying time, one of them is always the longest yet.
  const isStraggler = ({ members, typical }: Place) =>
    members.length === 1 && history.longestHoldMs(typical.held.user ?? typical.stack) > leastIdleMs;

  const stillOpen = joinToOpen(held, open);
  const idle = stillOpen.filter((one) => isIdle(one.held)).map((one) => ({ ...one, blame: blameFor(one.held) }));
  const suspects = idle.flatMap(({ blame, ...one }): Suspect | [] => (blame ? { ...one, ...blame } : []));
  const places = gatherByPlace(suspects, history);
  const sites = places
    .filter((place) => !isStraggler(place))
    .map(({ members, typical }) => siteOf(members, typical, history.culpritIn(typical.stack)));
  return {
    sites: sites.sort((a, b) => b.count - a.count),
    inUse: stillOpen.length - idle.length + places.length - sites.length,
    unknownUser: idle.filter((one) => one.held.wasUsed && !one.blame).length,
  };
}

function joinToOpen(all: Held[], open: OpenDescriptor[]): StillOpen[] {
  const byNumber = new Map(open.map((descriptor) => [descriptor.fd, descriptor]));
  return all.flatMap((held) => {
    const descriptor = byNumber.get(held.fd);
    return descriptor && isSameLink(descriptor.link, held.link) ? { held, descriptor } : [];
  });
}

function gatherByPlace(suspects: Suspect[], history: ReleaseHistory): Place[] {
  const placeKey = ({ stack }: Suspect) => {
    const frame = history.culpritIn(stack);
    return frame?.origin === 'runtime' ? chainOf(stack.frames) : frame && keyOf(frame);
  };
  return [...groupBy(suspects, placeKey).values()].flatMap((members) => {
    const [[typical] = []] = [...groupBy(members, ({ stack }) => stack).values()].sort((a, b) => b.length - a.length);
    return typical ? { members, typical } : [];
  });
}

function siteOf(members: Suspect[], { role, stack, openedBy }: Suspect, frame: Frame | undefined): Site {
  return {
    count: members.length,
    where: frame ? placeOf(frame) : 'unknown code',
    frame,
    role,
    groups: groupDescriptors(members.map(({ descriptor }) => descriptor)).slice(0, MAX_GROUPS),
    stack: stack.frames,
    openedBy,
  };
}

/** A file may be deleted meanwhile, and a JVM spells what is not ASCII by its locale. */
function isSameLink(ours: string, theirs: string): boolean {
  const plain = (link: string) => link.replace(DELETED, '').replace(/[^ ->@-~]/g, '');
  return ours === theirs || plain(ours) === plain(theirs);
}
