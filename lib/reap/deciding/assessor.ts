import { describeError } from '../../diag/errors.ts';
import { selectWithPs } from '../../proc/ps.ts';
import { identityKey } from '../../proc/stat.ts';
import type { Holder, SurveyNeeds } from '../reading/survey.ts';
import { type Rule, reaches } from '../rule.ts';
import { judge, type Verdict } from './verdict.ts';

export interface Assessment {
  holder: Holder;
  rule: Rule;
  verdict: Verdict;
}

interface Count {
  atMs: number;
  count: number;
}

/** Samples kept for each growth window, however long it is. */
const WINDOW_SAMPLES = 60;

/** Applies the rules to each scan, and keeps the little that verdicts need from earlier ones. */
export class Assessor {
  #counts = new Map<string, Count[]>();

  /** For each holder, every rule's verdict, the one that matters most first. */
  async assess(rules: Rule[], holders: Holder[]): Promise<Assessment[][]> {
    const selections = holders.length > 0 ? await Promise.all(rules.map(askPs)) : [];
    const counts = new Map<string, Count[]>();
    const assessments = holders.map((holder) =>
      rules.map((rule, at) => {
        const series = this.#series(rule, holder);
        const verdict = judge(rule, holder, { psSelection: selections[at], countAtWindowStart: series[0]?.count });
        if (rule.growth && verdict.kind !== 'unmatched') {
          const isDue = holder.now.atMs - (series.at(-1)?.atMs ?? 0) >= rule.growth.windowMs / WINDOW_SAMPLES;
          const next = isDue || series.length === 0 ? [{ atMs: holder.now.atMs, count: verdict.counted.length }] : [];
          counts.set(seriesKey(rule, holder), [...series, ...next]);
        }
        return { holder, rule, verdict };
      }),
    );
    this.#counts = counts;
    return assessments.map((ofHolder) => ofHolder.sort((a, b) => rank(a) - rank(b)));
  }

  /** Judges a rechecked holder. */
  async reassess(rule: Rule, holder: Holder): Promise<Verdict> {
    const countAtWindowStart = this.#series(rule, holder)[0]?.count;
    return judge(rule, holder, { psSelection: await askPs(rule), countAtWindowStart });
  }

  #series(rule: Rule, holder: Holder): Count[] {
    const startMs = holder.now.atMs - (rule.growth?.windowMs ?? 0);
    const series = this.#counts.get(seriesKey(rule, holder)) ?? [];
    // The last sample before the window still tells the count at its start.
    return series.slice(
      Math.max(
        0,
        series.findLastIndex(({ atMs }) => atMs <= startMs),
      ),
    );
  }
}

export function needsOf(rules: Rule[], namespaces: SurveyNeeds['namespaces']): SurveyNeeds {
  const thresholds = rules.flatMap(({ openMax }) => openMax ?? []);
  return {
    namespaces,
    descriptors: thresholds.length > 0 ? (use) => thresholds.some((threshold) => reaches(use, threshold)) : undefined,
    deadSockets: rules.some(({ deadLimit }) => deadLimit !== undefined) ? 'paced' : undefined,
    ports: rules.flatMap(({ match, openMax, deadLimit }) => ((openMax || deadLimit) && match.ports) || []),
  };
}

export async function askPs({ match }: Rule): Promise<Set<number> | string | undefined> {
  return match.psArgs && selectWithPs(match.psArgs).catch(describeError);
}

function callsForAction({ rule, verdict }: Assessment): boolean {
  return verdict.kind === 'offends' && !verdict.reportOnly && rule.action !== 'report';
}

function rank(assessment: Assessment): number {
  if (callsForAction(assessment)) return -1;
  return ['offends', 'unknown', 'within-limits', 'unmatched'].indexOf(assessment.verdict.kind);
}

function seriesKey(rule: Rule, holder: Holder): string {
  return `${identityKey(holder.process)} ${rule.name}`;
}
