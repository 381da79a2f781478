import { identityKey } from '../../proc/stat.ts';
import { keepKeys } from '../../text/collections.ts';
import type { PsSelection } from '../reading/ps-selection.ts';
import type { SharedUses } from '../reading/shared-limits.ts';
import type { Holder } from '../reading/survey.ts';
import type { Rule } from '../rule.ts';
import { Series } from './series.ts';
import { climb, type Staircase, startStaircase } from './staircase.ts';
import { judge, type Verdict, type VerdictContext } from './verdict.ts';

export interface Assessment {
  holder: Holder;
  rule: Rule;
  verdict: Verdict;
}

/** Applies the rules to each scan, and keeps the little that verdicts need from earlier ones. */
export class Assessor {
  readonly #sockets = new Series();
  readonly #descriptors = new Series();
  readonly #staircases = new Map<string, Staircase>();

  /** For each holder, every rule's verdict, the one that matters most first. */
  assess(
    rules: Rule[],
    holders: Holder[],
    shared?: SharedUses,
    selections: (PsSelection | undefined)[] = [],
  ): Assessment[][] {
    const assessments = holders.map((holder) =>
      rules.map((rule, at) => {
        const verdict = judge(rule, holder, { psSelection: selections[at], ...this.#recall(rule, holder, shared) });
        if (verdict.kind !== 'unmatched') this.#remember(rule, holder, verdict);
        return { holder, rule, verdict };
      }),
    );
    this.#sockets.endScan();
    this.#descriptors.endScan();
    keepKeys(this.#staircases, (key) => this.#descriptors.has(key));
    return assessments.map((ofHolder) => ofHolder.sort((a, b) => rank(a) - rank(b)));
  }

  /** Judges a rechecked holder. */
  reassess(rule: Rule, holder: Holder, shared?: SharedUses, psSelection?: PsSelection): Verdict {
    return judge(rule, holder, { psSelection, ...this.#recall(rule, holder, shared) });
  }

  #recall(rule: Rule, holder: Holder, shared: SharedUses | undefined): VerdictContext {
    const { growth, openGrowth } = rule;
    const within = (series: Series, windowMs: number) =>
      series.within(seriesKey(rule, holder), holder.now.atMs, windowMs);
    return {
      countAtWindowStart: growth && within(this.#sockets, growth.windowMs)[0]?.count,
      openInWindow: openGrowth && within(this.#descriptors, openGrowth.windowMs),
      staircase: openGrowth && this.#staircases.get(seriesKey(rule, holder)),
      shared: shared?.get(holder.process.pid),
    };
  }

  #remember(rule: Rule, holder: Holder, { counted }: Verdict): void {
    const { growth, openGrowth } = rule;
    const { atMs, descriptors } = holder.now;
    if (growth) this.#sockets.extend(seriesKey(rule, holder), { atMs, count: counted.length }, growth.windowMs);
    if (!openGrowth || !descriptors) return;
    const key = seriesKey(rule, holder);
    const { clients } = holder;
    this.#descriptors.extend(key, { atMs, count: descriptors.open, clients }, openGrowth.windowMs);
    // Clients that come in steps, as a fleet that scales out does, are no leak of the server's.
    const own = clients ? clients.open - clients.connections : descriptors.open;
    // Its first step may be what brought it to our notice.
    const ownAtFirst = Math.min(own, holder.earlier.at(-1)?.descriptors?.open ?? own);
    const staircase = this.#staircases.get(key) ?? startStaircase({ atMs, count: ownAtFirst });
    this.#staircases.set(key, climb(staircase, { atMs, count: own }, openGrowth));
  }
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
