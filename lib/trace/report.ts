import { basename } from 'node:path';
import { descriptorKind } from '../proc/descriptor-kinds.ts';
import { listSome, plural } from '../text/printable.ts';
import { describeFrame } from './blame.ts';
import { pointAtChildren } from './children.ts';
import { type DescriptorGroup, groupDescriptors } from './descriptors/groups.ts';
import type { OpenDescriptor } from './descriptors/listing.ts';
import { describeGroup } from './descriptors/wording.ts';
import type { Observation } from './observation.ts';
import { type Ranking, rank, type Site } from './ranking.ts';
import type { Runtime } from './runtime.ts';

const MAX_SITES = 20;
const MAX_GROUPS = 20;
const NOTABLE_UNSEEN = 5;

export interface TraceReport {
  pid: number;
  runtime: Runtime['name'];
  watchedMs: number;
  /** The process's descriptors at the end, and how many more that is than at the start. */
  open: number;
  grownBy: number;
  groups: DescriptorGroup[];
  sites: Site[];
  moreSites: number;
  inUse: number;
  lost: number;
  /** What the trace could not see. */
  notes: string[];
  diagnosis: string;
}

export interface Looks {
  before: OpenDescriptor[];
  after: OpenDescriptor[];
  /** The numbers that came into use while the tracer watched, and not while it started or ended. */
  meanwhile?: Set<number>;
  children?: number[];
}

/** A pure function. */
export function buildReport(pid: number, runtime: Runtime, seen: Observation, looks: Looks): TraceReport {
  const { before, after, children = [] } = looks;
  const ranking = rank(seen, after);
  const { sites, inUse, unknownUser } = ranking;
  const groups = groupDescriptors(after, before);
  const unnamed = sites.reduce((sum, { frame, count }) => sum + (frame?.origin === 'application' ? 0 : count), 0);
  const unseen = seen.lost === 0 ? unseenGroup(seen, looks) : undefined;
  const blamed = new Set(sites.map(({ frame }) => frame?.origin === 'application' && frame.module));
  const withoutLines = (seen.withoutLines ?? []).filter((path) => blamed.has(path)).map((path) => basename(path));
  const notes = [
    ...seen.notes,
    withoutLines.length > 0 &&
      `there is no debug information for ${listSome(withoutLines, 3)}; give an offset to addr2line, with a build that has it`,
    seen.lost > 0 && `${plural(seen.lost, 'opening was', 'openings were')} not recorded, so the counts may be too low`,
    unnamed > 0 &&
      !runtime.interpreter &&
      `the stacks of ${plural(unnamed, 'descriptor')} have no frame of the application; a library may open them on a thread of its own`,
    unknownUser > 0 &&
      `the last user of ${plural(unknownUser, 'idle descriptor')} was not recorded, to keep a busy process fast`,
    unseen && unseen.count >= NOTABLE_UNSEEN && describeUnseen(unseen),
  ].filter((note) => typeof note === 'string');
  return {
    pid,
    runtime: runtime.name,
    watchedMs: Math.round(seen.watchedMs),
    open: after.length,
    grownBy: after.length - before.length,
    groups: groups.slice(0, MAX_GROUPS),
    sites: sites.slice(0, MAX_SITES),
    moreSites: Math.max(0, sites.length - MAX_SITES),
    inUse,
    lost: seen.lost,
    notes,
    diagnosis: diagnose(ranking, { unseen, lost: seen.lost, children }),
  };
}

/** A few may be on their way as the tracer ends, so only a kind that it mostly missed counts. */
function unseenGroup({ held }: Observation, { before, after, meanwhile }: Looks): DescriptorGroup | undefined {
  const known = new Set([...before, ...held].map(({ fd }) => fd));
  const seenOf = (kind: string) => held.filter(({ link }) => descriptorKind(link) === kind).length;
  const groups = groupDescriptors(after.filter(({ fd }) => !known.has(fd) && (meanwhile?.has(fd) ?? true)));
  return groups.find(({ kind, count }) => count > 1 && count > 2 * seenOf(kind));
}

function describeUnseen(group: DescriptorGroup): string {
  return `${group.count} new ${describeGroup(group)} were opened where this tracer does not see`;
}

/** The site to look at first: the application's own, unless one without such a frame leaks far more. */
export function chiefSite(sites: Site[]): Site | undefined {
  const [top] = sites;
  return sites.find(({ frame, count }) => frame?.origin === 'application' && count * 2 >= (top?.count ?? 0)) ?? top;
}

/** Such as `Shop.java:5 in Shop.checkout opened 12 TCP sockets in CLOSE_WAIT to 10.0.0.5:80 and did not close them`. */
export function describeSite({ frame, where, role, count, groups: [group], openedBy }: Site): string {
  const what =
    group?.count === count ? describeGroup(group) : `descriptors, most of them ${group && describeGroup(group)},`;
  const place = frame ? describeFrame(frame) : where;
  if (count === 1) return `${place} ${role} 1 ${what}, which may be meant to stay open`;
  if (frame?.origin !== 'application' && openedBy?.some(({ origin }) => origin === 'application'))
    return `${count} ${what} were left open in ${place}; the trace saw who first opened them, but not who had them last`;
  if (frame?.origin !== 'application')
    return `${count} ${what} were left open, but their stacks show only ${place} and no line of the application`;
  const isLive = group?.count === count && group.state === 'ESTABLISHED';
  const doubt = isLive ? '; their peers are still connected, so they may be kept alive on purpose' : '';
  return `${place} ${role} ${count} ${what} and did not close them${doubt}`;
}

interface Gaps {
  unseen: DescriptorGroup | undefined;
  lost: number;
  children: number[];
}

function diagnose({ sites, inUse, unknownUser }: Ranking, { unseen, lost, children }: Gaps): string {
  const site = chiefSite(sites);
  if (site) return describeSite(site);
  if (unseen) return `no line can be named: during the trace, ${describeUnseen(unseen)}`;
  if (lost > 0 || unknownUser > 0)
    return 'no line can be named, but the trace missed some; trace again under less load';
  const advice =
    inUse > 0
      ? `${plural(inUse, 'is', 'are')} too new to judge, so trace for longer if their number grows`
      : 'older leaks cannot be traced, so trace again while it leaks';
  return `no code was seen to leave a descriptor open; ${advice}${pointAtChildren(children)}`;
}
