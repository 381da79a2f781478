import { groupBy } from '../text/collections.ts';
import { type Blame, blameFor, chainOf, keyOf, placeOf } from './blame.ts';
import { type DescriptorGroup, groupDescriptors } from './descriptors/groups.ts';
import type { OpenDescriptor } from './descriptors/listing.ts';
import { DELETED } from './descriptors/pinned-space.ts';
import { Habits } from './habits.ts';
import type { Frame, Held, Observation } from './observation.ts';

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

interface Suspect extends Blame {
  held: Held;
  descriptor: OpenDescriptor;
}

/** Joins what a tracer saw to what is open now. A pure function. */
export function rank({ held, stacks, watchedMs }: Observation, open: OpenDescriptor[]): Ranking {
  const byNumber = new Map(open.map((descriptor) => [descriptor.fd, descriptor]));
  const habits = new Habits(stacks);
  const leastIdleMs = Math.min(LEAST_IDLE_MS, watchedMs / 2);
  const suspects: Suspect[] = [];
  let inUse = 0;
  let unknownUser = 0;
  for (const one of held) {
    const descriptor = byNumber.get(one.fd);
    if (!descriptor || !isSameLink(descriptor.link, one.link)) continue;
    const blame = blameFor(one);
    if (one.idleMs < Math.max(leastIdleMs, habits.allowanceMs(one.user ?? one.opener))) inUse++;
    else if (blame) suspects.push({ ...blame, held: one, descriptor });
    else if (one.wasUsed) unknownUser++;
  }

  const sites: Site[] = [];
  const placeKey = ({ stack }: Suspect) => {
    const frame = habits.culpritIn(stack);
    return frame?.origin === 'runtime' ? chainOf(stack.frames) : frame && keyOf(frame);
  };
  for (const members of groupBy(suspects, placeKey).values()) {
    const [[typical] = []] = [...groupBy(members, ({ stack }) => stack).values()].sort((a, b) => b.length - a.length);
    if (!typical) continue;
    // Where code keeps descriptors for a long and varying time, one of them is always the longest yet.
    const isStraggler = members.length === 1 && habits.longestHoldMs(typical.held.user ?? typical.stack) > leastIdleMs;
    if (isStraggler) inUse++;
    else sites.push(siteOf(members, typical, habits.culpritIn(typical.stack)));
  }
  return { sites: sites.sort((a, b) => b.count - a.count), inUse, unknownUser };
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
