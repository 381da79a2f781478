import type { DescriptorUse } from '../../proc/fd.ts';
import type { SharedNeeds, SharedUse, SharedUses } from '../reading/shared-limits.ts';
import type { SurveyNeeds } from '../reading/survey.ts';
import { type DescriptorThreshold, isAboutDescriptors, type Rule, reaches } from '../rule.ts';
import { reportedThresholdFor } from './descriptor-limits.ts';
import { isAtLimit } from './growth.ts';

/** A process is followed from when it has grown by this share of what a rule allows. */
const FOLLOWED_GROWTH = 1 / 16;

/** What a scan must read for these rules. It takes in the processes that `shared` names. */
export function needsOf(rules: Rule[], namespaces: SurveyNeeds['namespaces'], shared?: SharedUses): SurveyNeeds {
  const thresholds = rules.flatMap(({ openMax }) => openMax ?? []);
  const leastGrowth = Math.min(...rules.flatMap(({ openGrowth }) => openGrowth?.count ?? []));
  const isOfInterest = (use: DescriptorUse, grownBy: number, pid = 0) =>
    thresholds.some((threshold) => reaches(use, threshold)) ||
    grownBy >= leastGrowth * FOLLOWED_GROWTH ||
    (Number.isFinite(leastGrowth) && isAtLimit(use)) ||
    shared?.has(pid) === true;
  const countsDescriptors = thresholds.length > 0 || Number.isFinite(leastGrowth) || Boolean(shared?.size);
  // Growth and ports turn on single sockets.
  const countsEach = rules.some(({ growth, match }) => growth || match.ports);
  return {
    namespaces,
    smallestLimit: countsEach ? undefined : Math.min(...rules.flatMap(({ limit }) => limit ?? [])),
    descriptors: countsDescriptors ? isOfInterest : undefined,
    clientsEvery: Number.isFinite(leastGrowth) ? leastGrowth * FOLLOWED_GROWTH : undefined,
    deadSockets: rules.some(({ deadLimit }) => deadLimit !== undefined) ? 'paced' : undefined,
    ports: rules.flatMap((rule) => (isAboutDescriptors(rule) && rule.match.ports) || []),
  };
}

/** `always` is of interest whatever the rules say. */
export function sharedNeedsOf(rules: Rule[], always: DescriptorThreshold[] = []): SharedNeeds {
  const testFor = (kind: SharedUse['kind']) => {
    const thresholds = [...always, ...rules.flatMap((rule) => reportedThresholdFor(rule, kind) ?? [])];
    return thresholds.length > 0 ? (use: DescriptorUse) => thresholds.some((one) => reaches(use, one)) : undefined;
  };
  return {
    inotify: testFor('inotify'),
    isThorough: rules.some(({ inotifyMax }) => inotifyMax),
    fileTable: testFor('file-table'),
  };
}
