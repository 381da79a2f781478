import { matchesPeer } from '../../net/peer-pattern.ts';
import { formatDuration } from '../../text/duration.ts';
import { plural } from '../../text/printable.ts';
import { countUnaccepted, type SocketFacts, where } from '../reading/compact/sighting-list.ts';
import type { Sighting } from '../reading/persistence.ts';
import type { SharedUse } from '../reading/shared-limits.ts';
import type { Holder } from '../reading/survey.ts';
import { formatThreshold, type Rule, reaches } from '../rule.ts';
import { judgeDescriptors, judgeShared } from './descriptor-limits.ts';
import type { Finding } from './finding.ts';
import { type GrowthHistory, judgeGrowth } from './growth.ts';
import { type MatchContext, type Mismatch, mismatch } from './match.ts';
import { nearMiss } from './near-miss.ts';

/** `counted` are the sockets that count under the rule. */
export type Verdict = Finding & {
  counted: Sighting[];
  /** It would offend, but the rule misses it for how its program is spelled. Completes a sentence, with the fix. */
  nearMiss?: string;
};

export interface VerdictContext extends Pick<MatchContext, 'psSelection'>, GrowthHistory {
  /** How many sockets counted at the start of the rule's growth window. */
  countAtWindowStart?: number;
  /** The shared limits of which it holds the most. */
  shared?: SharedUse[];
}

/** What one rule makes of one process. A pure function. */
export function judge(rule: Rule, holder: Holder, context: VerdictContext = {}): Verdict {
  const usesPort = (port: number) =>
    holder.listeningPorts.includes(port) || where(holder.sockets, ({ localPort }) => localPort === port).length > 0;
  const matchContext = { usesPort, psSelection: context.psSelection };
  const notOurs = mismatch(rule.match, holder.process, matchContext);
  if (notOurs?.kind !== 'unmatched') return judgeLimits(rule, holder, context, notOurs);

  const advice = nearMiss(rule.match, holder.process, matchContext);
  // Growth is not followed for a process that the rule does not match.
  const asIfMatched = advice
    ? judgeLimits({ ...rule, growth: undefined, pressure: undefined }, holder, { shared: context.shared })
    : undefined;
  if (asIfMatched?.kind !== 'offends') return { ...notOurs, counted: [] };
  return { ...notOurs, counted: [], nearMiss: `${asIfMatched.reason}, but is not matched: ${advice}` };
}

function judgeLimits(rule: Rule, holder: Holder, context: VerdictContext, notOurs?: Mismatch): Verdict {
  // A stopped process cannot accept, so its queue says nothing of it.
  const isStopped = holder.process.state === 'T';
  const counted = countable(rule, isStopped ? where(holder.sockets, ({ inode }) => inode !== 0) : holder.sockets);
  const findings = [
    judgeCloseWait(rule, holder, counted, context),
    judgeDescriptors(rule, holder),
    judgeGrowth(rule, holder, context),
    ...(context.shared ?? []).map((use) => judgeShared(rule, use)),
    judgeDeadSockets(rule, holder),
  ].filter((finding) => finding !== undefined);
  const offences = findings.filter((finding) => finding.kind === 'offends');
  const offence = offences.find(({ reportOnly }) => !reportOnly) ?? offences[0];
  if (offence)
    return { ...(notOurs ? { ...notOurs, reason: `${offence.reason}, but ${notOurs.reason}` } : offence), counted };
  return {
    kind: 'within-limits',
    reason: findings.map(({ reason }) => reason).join('; ') || 'the rule sets no limit',
    counted,
  };
}

export function countable({ ignorePeers, minAgeMs, match }: Rule, sockets: Sighting[]): Sighting[] {
  if (minAgeMs === 0 && !match.ports && ignorePeers.length === 0) return sockets;
  const isIgnored = (socket: SocketFacts) =>
    ignorePeers.some((pattern) => matchesPeer(pattern, socket.peerAddress, socket.peerPort));
  return where(
    sockets,
    (socket) => socket.ageMs >= minAgeMs && match.ports?.includes(socket.localPort) !== false && !isIgnored(socket),
  );
}

function judgeCloseWait(rule: Rule, holder: Holder, counted: Sighting[], context: VerdictContext): Finding | undefined {
  const { limit, growth, pressure } = rule;
  if (limit === undefined) return undefined;
  const unaccepted = countUnaccepted(counted);
  const notCounted = holder.sockets.length - counted.length;
  const notes = [
    `limit ${limit}`,
    unaccepted > 0 && `${unaccepted} never accepted`,
    notCounted > 0 &&
      `${notCounted} more ignored for their peer, port or age${holder.process.state === 'T' ? ', or as it is stopped and cannot accept' : ''}`,
  ].filter(Boolean);
  const reason = `holds ${plural(counted.length, 'persistent CLOSE_WAIT socket')} (${notes.join('; ')})`;
  if (counted.length < limit) return { kind: 'within-limits', reason };

  const grown = counted.length - (context.countAtWindowStart ?? counted.length);
  const { descriptors } = holder.now;
  const demands = [
    growth && {
      met: grown >= growth.count,
      text: `growth of ${growth.count} within ${formatDuration(growth.windowMs)}`,
    },
    pressure && {
      met: descriptors && reaches(descriptors, pressure),
      text: `${formatThreshold(pressure)} descriptors in use`,
    },
  ].filter((demand) => demand !== undefined);
  const met = demands.find((demand) => demand.met);
  if (demands.length > 0 && !met) {
    return { kind: 'within-limits', reason: `${reason}, without ${demands.map(({ text }) => text).join(' or ')}` };
  }
  const reportOnly = rule.unaccepted === 'report' && counted.length - unaccepted < limit;
  return { kind: 'offends', trigger: 'close-wait', reason: met ? `${reason}, with ${met.text}` : reason, reportOnly };
}

function judgeDeadSockets({ deadLimit }: Rule, { now }: Holder): Finding | undefined {
  if (deadLimit === undefined || now.dead === undefined) return undefined;
  const reason = `holds ${plural(now.dead, 'dead socket')} (limit ${deadLimit})`;
  if (now.dead < deadLimit) return { kind: 'within-limits', reason };
  if (now.stayingDead < deadLimit) return { kind: 'within-limits', reason: `${reason}, in one scan so far` };
  return { kind: 'offends', trigger: 'dead-sockets', reason };
}
