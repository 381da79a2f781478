import type { SharedUse } from '../reading/shared-limits.ts';
import type { Holder } from '../reading/survey.ts';
import { type DescriptorThreshold, formatThreshold, type Rule, reaches } from '../rule.ts';
import type { Finding } from './finding.ts';

export function judgeDescriptors({ openMax }: Rule, { now, earlier }: Holder): Finding | undefined {
  if (!openMax || !now.descriptors) return undefined;
  const { open, limit } = now.descriptors;
  const reason = `has ${open} of ${limit ?? 'unlimited'} descriptors open (limit ${formatThreshold(openMax)})`;
  if (!reaches(now.descriptors, openMax)) return { kind: 'within-limits', reason };
  const before = earlier.at(-1)?.descriptors;
  if (!before || !reaches(before, openMax)) return { kind: 'within-limits', reason: `${reason}, in one scan so far` };
  return { kind: 'offends', trigger: 'descriptors', reason };
}

/** The rule's own threshold for a shared limit. */
export function thresholdFor(rule: Rule, kind: SharedUse['kind']): DescriptorThreshold | undefined {
  return kind === 'inotify' ? rule.inotifyMax : rule.fileMax;
}

/** A share of the descriptor limit is also reported for the shared limits, but is never acted on for them. */
export function reportedThresholdFor(rule: Rule, kind: SharedUse['kind']): DescriptorThreshold | undefined {
  return thresholdFor(rule, kind) ?? (rule.openMax && 'percent' in rule.openMax ? rule.openMax : undefined);
}

export function judgeShared(rule: Rule, use: SharedUse): Finding | undefined {
  const threshold = reportedThresholdFor(rule, use.kind);
  if (!threshold) return undefined;
  const reason = `${describeShared(use)} (limit ${formatThreshold(threshold)})`;
  if (!reaches(use, threshold)) return { kind: 'within-limits', reason };
  if (!reaches({ ...use, open: use.openBefore ?? 0 }, threshold)) {
    return { kind: 'within-limits', reason: `${reason}, in one scan so far` };
  }
  const offence = { kind: 'offends', trigger: use.kind, reason } as const;
  if (!thresholdFor(rule, use.kind)) {
    const flag = use.kind === 'inotify' ? '--inotify-max' : '--file-max';
    return { ...offence, reportOnly: true, whyOnlyReported: `only ${flag} acts on that` };
  }
  if (use.held * 2 > use.open) return offence;
  return { ...offence, reportOnly: true, whyOnlyReported: 'other processes hold at least half of them' };
}

/** Completes a sentence that starts with the process. */
export function describeShared({ kind, uid, held, open, limit }: SharedUse): string {
  const what = kind === 'inotify' ? `inotify instances of uid ${uid}` : "files in the system's table";
  return `holds ${Math.min(held, open)} of the ${open} ${what}, of which there can be ${limit ?? 'any number'}`;
}
