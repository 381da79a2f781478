import type { DescriptorUse } from '../../proc/fd.ts';
import { formatDuration } from '../../text/duration.ts';
import { listSome } from '../../text/printable.ts';
import type { Clients } from '../reading/clients.ts';
import type { Holder } from '../reading/survey.ts';
import { type Rule, reaches } from '../rule.ts';
import type { Finding } from './finding.ts';
import type { Count } from './series.ts';
import { findSteps, type Growth, type Staircase } from './staircase.ts';

const QUARTERS = [0, 1, 2, 3];
/** A sandbox, such as sshd's, lowers its limit to next to nothing on purpose. */
export const SANDBOX_LIMIT = 8;
/** Less than half, since a proxy opens one more connection for each that it accepts. */
const CLIENTS_SHARE = 1 / 3;
const MAX_NAMED = 5;

export interface GrowthHistory {
  /** It reaches back to the start of the window, once the process has been watched for that long. */
  openInWindow?: Count[];
  staircase?: Staircase;
}

export function judgeGrowth({ openGrowth }: Rule, holder: Holder, history: GrowthHistory = {}): Finding | undefined {
  const { descriptors } = holder.now;
  if (!openGrowth || !descriptors) return undefined;
  const steady = judgeSteadyGrowth(openGrowth, holder, descriptors.open, history.openInWindow ?? []);
  if (steady.kind === 'offends') return steady;
  return reportLimit(holder) ?? reportSteps(openGrowth, holder, history.staircase) ?? steady;
}

/** A busy process at its limit is one short of it now and then. */
export function isAtLimit(use: DescriptorUse | undefined): boolean {
  return use !== undefined && (use.limit ?? 0) > SANDBOX_LIMIT && reaches(use, { percent: 99 });
}

function judgeSteadyGrowth(growth: Growth, { now, clients }: Holder, open: number, history: Count[]): Finding {
  const { count, windowMs } = growth;
  const window = formatDuration(windowMs);
  const [first] = history;
  if (!first || first.atMs > now.atMs - windowMs) {
    return {
      kind: 'within-limits',
      reason: `has ${open} descriptors open, and has not been watched for ${window} yet`,
    };
  }
  const reason = `went from ${first.count} to ${open} descriptors in ${window} (limit ${count} more)`;
  const grown = open - first.count;
  if (grown < count) return { kind: 'within-limits', reason };
  if (!isSteady([...history, { atMs: now.atMs, count: open }], now.atMs, growth)) {
    return { kind: 'within-limits', reason: `${reason}, but not steadily` };
  }
  const offence = { kind: 'offends', trigger: 'descriptor-growth', reason: `steadily ${reason}` } as const;
  const accepted = clients && first.clients ? clients.connections - first.clients.connections : 0;
  if (clients && accepted >= grown * CLIENTS_SHARE) {
    const whose = `${accepted} of them are live connections from ${nameGrowingPeers(first.clients, clients)}`;
    return {
      ...offence,
      reportOnly: true,
      whyOnlyReported: `${whose}, so any leak is theirs; -o would act near its limit`,
    };
  }
  if (grown - accepted >= count) return offence;
  return { kind: 'within-limits', reason: `${reason}, but ${accepted} of them are its clients' live connections` };
}

/** A leak raises the floor all the time. A burst leaves it where it was, and a step raises it once. */
function isSteady(samples: Count[], nowMs: number, { count, windowMs }: Growth): boolean {
  const startMs = nowMs - windowMs;
  const quarterOf = ({ atMs }: Count) => Math.min(3, Math.max(0, Math.floor((4 * (atMs - startMs)) / windowMs)));
  const floors = QUARTERS.map((quarter) =>
    Math.min(...samples.filter((one) => quarterOf(one) === quarter).map((one) => one.count)),
  );
  const rises = floors.slice(1).map((floor, at) => floor - (floors[at] ?? floor));
  return floors.every(Number.isFinite) && rises.every((rise) => rise >= count / 8);
}

function nameGrowingPeers(then: Clients | undefined, now: Clients): string {
  const growths = Object.entries(now.byPeer).map(([peer, count]) => ({ peer, by: count - (then?.byPeer[peer] ?? 0) }));
  const growing = growths.filter(({ by }) => by > 0).sort((a, b) => b.by - a.by);
  return (
    listSome(
      growing.map(({ peer, by }) => `${peer} with ${by}`),
      MAX_NAMED,
    ) || 'many peers'
  );
}

// The next two are only reported, since acting on them would widen what a rule of an earlier release ends.

function reportLimit({ now, earlier }: Holder): Finding | undefined {
  if (!now.descriptors || !isAtLimit(now.descriptors) || !isAtLimit(earlier.at(-1)?.descriptors)) return undefined;
  const reason = `has ${now.descriptors.open} of ${now.descriptors.limit} descriptors open, and so can grow no more`;
  const whyOnlyReported = '--open-growth acts only on growth; add -o 95% (open_max) to act on this';
  return { kind: 'offends', trigger: 'descriptor-growth', reason, reportOnly: true, whyOnlyReported };
}

function reportSteps(growth: Growth, { now }: Holder, staircase: Staircase | undefined): Finding | undefined {
  const steps = staircase && findSteps(staircase, now.atMs, growth);
  if (!steps) return undefined;
  const reason = `has grown by ${steps.grown} descriptors in ${steps.count} steps, up to ${formatDuration(steps.gapMs)} apart`;
  const whyOnlyReported = `that is not steady within ${formatDuration(growth.windowMs)}; --growth-window ${steps.steadyWindowSeconds} (growth_window) would act on it`;
  return { kind: 'offends', trigger: 'descriptor-growth', reason, reportOnly: true, whyOnlyReported };
}
