import type { ContainerNames } from '../../proc/containers/container-names.ts';
import { whereaboutsOf } from '../../proc/containers/whereabouts.ts';
import type { DescriptorUse } from '../../proc/fd.ts';
import { countDescriptors } from '../../proc/fd.ts';
import { ifVisible, listPids, readProcLink } from '../../proc/procfs.ts';
import { inspectEach } from '../../proc/walk.ts';
import { monotonicMs } from '../../sys/clock.ts';
import { formatDuration } from '../../text/duration.ts';
import { describePause } from '../acting/pauses.ts';
import { type Assessment, Assessor } from '../deciding/assessor.ts';
import { describeShared } from '../deciding/descriptor-limits.ts';
import { msUntilExhausted } from '../deciding/forecast.ts';
import { SANDBOX_LIMIT } from '../deciding/growth.ts';
import { needsOf, sharedNeedsOf } from '../deciding/needs.ts';
import { protectionOf } from '../deciding/protection.ts';
import { labelOf } from '../deciding/service.ts';
import { readKinship } from '../reading/kinship.ts';
import { askPsForEach } from '../reading/ps-selection.ts';
import { SharedLimits, type SharedUse } from '../reading/shared-limits.ts';
import type { BlindSpots, Holder, Survey, SurveyNeeds } from '../reading/survey.ts';
import { Surveyor } from '../reading/surveyor.ts';
import { isAboutDescriptors, type Rule, reaches } from '../rule.ts';
import type { ReaperSettings } from '../settings.ts';
import { groupByPeer, type PeerGroup } from './peers.ts';
import { describeBlindSpots, describeUnowned, unownedOverLimit } from './reporter.ts';

const TOP_PEERS = 3;
const ROW_STATUS = { offends: 'over', unknown: 'unknown', 'within-limits': 'under', unmatched: 'under' } as const;
const STATUS_ORDER = ['over', 'full'];
/** A process without stuck sockets is listed once it is this full, or has opened this many more descriptors. */
const NOTABLE = { fullness: { percent: 50 }, growth: 10 };

export interface ProcessRow extends ContainerNames {
  pid: number;
  name: string;
  uid: number;
  commandLine: string | undefined;
  unit: string | undefined;
  container: string | undefined;
  rule: string;
  /** `full` is under the rule's limits, but has no descriptor left. */
  status: 'over' | 'full' | 'under' | 'unknown';
  reason: string;
  /** Why resreap would not act on it. */
  protection: string | undefined;
  /** The persistent sockets that count under the rule. */
  closeWait: number;
  neverAccepted: number;
  deadSockets: number | undefined;
  oldestMs: number | undefined;
  peers: PeerGroup[];
  descriptors: number | undefined;
  descriptorLimit: number | undefined;
  headroom: number | undefined;
  exhaustedInMs: number | undefined;
  /** The limits that it shares with others and holds the most of, if they are at least half used. */
  shared: SharedUse[];
  /** Open descriptors in the scans so far. */
  trend: number[];
}

export interface Overview {
  /** `unknown` when something that could not be seen may be over a limit. */
  status: 'ok' | 'over' | 'full' | 'unknown';
  source: Survey['source'];
  namespaces: number;
  sockets: Survey['counts'] & { unowned: number };
  processes: ProcessRow[];
  blind: BlindSpots;
  warnings: string[];
}

/** Looks, and has no means to act. The first look finds nothing persistent. */
export class Observer {
  readonly #rules: Rule[];
  readonly #needs: Pick<SurveyNeeds, 'namespaces' | 'deadSockets'>;
  readonly #sharedLimits = new SharedLimits();
  readonly #startedMs = monotonicMs();
  readonly #surveyor: Surveyor;
  readonly #assessor = new Assessor();
  #glance: { atMs: number; open: Map<number, number> } | undefined;

  constructor(
    { rules, source, namespaces = 'all' }: Partial<ReaperSettings> & { rules: Rule[] },
    deadSockets: SurveyNeeds['deadSockets'] = 'eager',
  ) {
    this.#rules = rules;
    this.#needs = { namespaces, deadSockets };
    this.#surveyor = new Surveyor(source);
  }

  async look(): Promise<Overview> {
    const shared = await this.#sharedLimits.read(sharedNeedsOf(this.#rules, [NOTABLE.fullness]));
    const forRules = needsOf(this.#rules, this.#needs.namespaces, shared);
    const descriptors = (use: DescriptorUse, grownBy: number, pid = 0) =>
      grownBy >= NOTABLE.growth ||
      reaches(use, NOTABLE.fullness) ||
      shared.has(pid) ||
      (forRules.descriptors?.(use, grownBy) ?? false);
    const survey = await this.#surveyor.survey({ ...forRules, ...this.#needs, descriptors, directions: true });
    const selections = await askPsForEach(this.#rules, survey.holders);
    const assessments = this.#assessor.assess(this.#rules, survey.holders, shared, selections);
    const rank = ({ status }: ProcessRow) =>
      STATUS_ORDER.includes(status) ? STATUS_ORDER.indexOf(status) : STATUS_ORDER.length;
    const processes = assessments
      .flatMap(([foremost]) => (foremost && foremost.verdict.kind !== 'unmatched' ? [foremost] : []))
      .map((assessment) =>
        rowOf(assessment, this.#forecast(assessment.holder), shared.get(assessment.holder.process.pid)),
      )
      .sort((a, b) => rank(a) - rank(b) || b.closeWait - a.closeWait || a.pid - b.pid);
    this.#glance = undefined;
    const { source, namespaces, counts, unowned, blind } = survey;
    const warnings = describeBlindSpots(survey).map(([, message]) => message);
    if (unowned.length > 0) warnings.unshift(describeUnowned(survey));
    for (const { holder, verdict } of assessments.flat()) {
      if (verdict.nearMiss) warnings.push(`${labelOf(holder.process)} ${verdict.nearMiss}`);
      if (verdict.kind === 'offends' && verdict.trigger === 'descriptor-growth' && verdict.reportOnly) {
        warnings.push(`${labelOf(holder.process)} would be left alone: ${verdict.whyOnlyReported}`);
      }
    }
    for (const { process } of survey.holders) {
      for (const use of shared.get(process.pid) ?? []) warnings.push(`${labelOf(process)} ${describeShared(use)}`);
    }
    const { failure } = this.#sharedLimits;
    if (failure) warnings.push(failure);
    const windowMs = Math.max(...this.#rules.map(({ openGrowth }) => openGrowth?.windowMs ?? 0));
    if (survey.atMs - this.#startedMs < windowMs) {
      warnings.push(`growth in descriptors is judged only after ${formatDuration(windowMs)} of watching`);
    }
    const sockets = { ...counts, unowned: unowned.length };
    return {
      status: statusOf(processes, survey, this.#rules, failure !== undefined),
      source,
      namespaces,
      sockets,
      processes,
      blind,
      warnings,
    };
  }

  /** Counts descriptors between two looks. Two counts alone cannot tell growth from a single step. */
  async glance(): Promise<void> {
    const open = new Map<number, number>();
    await inspectEach(listPids(), (pid) => open.set(pid, countDescriptors(pid)));
    this.#glance = { atMs: monotonicMs(), open };
  }

  #forecast({ process, earlier, now }: Holder): number | undefined {
    const open = this.#glance?.open.get(process.pid);
    if (!this.#glance || open === undefined) return msUntilExhausted({ earlier, now });
    const between = { ...now, atMs: this.#glance.atMs, descriptors: { open, limit: now.descriptors?.limit } };
    return msUntilExhausted({ earlier: [...earlier, between], now });
  }
}

function statusOf(rows: ProcessRow[], survey: Survey, rules: Rule[], isSharedUnknown: boolean): Overview['status'] {
  if (rows.some(({ status }) => status === 'over')) return 'over';
  if (rows.some(({ status }) => status === 'full')) return 'full';
  const { blind } = survey;
  const isHidden = ({ pid }: { pid: number }) => ifVisible(() => readProcLink(`${pid}/exe`)) === undefined;
  // A rule that names processes which can all be inspected has no blind spot.
  const open = rules.filter(({ match }) => match.processes?.some(isHidden) ?? true);
  const watchesHidden = blind.processes > 0 && open.some(isAboutDescriptors);
  const isUnknown =
    rows.some(({ status }) => status === 'unknown') ||
    blind.namespaces > 0 ||
    blind.host !== undefined ||
    blind.mptcp !== undefined ||
    watchesHidden ||
    (isSharedUnknown && rules.some(({ inotifyMax, fileMax }) => inotifyMax || fileMax)) ||
    (blind.deadSockets !== undefined && rules.some(({ deadLimit }) => deadLimit)) ||
    unownedOverLimit(survey, open).length > 0;
  return isUnknown ? 'unknown' : 'ok';
}

function rowOf(
  { holder, rule, verdict }: Assessment,
  exhaustedInMs: number | undefined,
  shared: SharedUse[] = [],
): ProcessRow {
  const { pid, name, uid, commandLine } = holder.process;
  const { descriptors, dead } = holder.now;
  const peers = groupByPeer(verdict.counted);
  const isOver = verdict.kind === 'offends';
  // A rule on growth only reports a process at its limit.
  const isOnlyFull = !isOver || (verdict.trigger === 'descriptor-growth' && verdict.reportOnly);
  const fullness = isOnlyFull ? describeFullness(descriptors, shared) : undefined;
  return {
    pid,
    name,
    uid,
    commandLine,
    ...whereaboutsOf(holder.process),
    rule: rule.name,
    status: fullness ? 'full' : ROW_STATUS[verdict.kind],
    reason: fullness ?? verdict.reason,
    protection:
      protectionOf(holder.process, rule, readKinship(holder.process)) ??
      (isOver ? describePause(holder.process) : undefined),
    closeWait: verdict.counted.length,
    neverAccepted: peers.reduce((sum, peer) => sum + peer.neverAccepted, 0),
    deadSockets: dead,
    oldestMs: peers.length > 0 ? peers.reduce((oldest, peer) => Math.max(oldest, peer.oldestMs), 0) : undefined,
    peers: peers.slice(0, TOP_PEERS),
    descriptors: descriptors?.open,
    descriptorLimit: descriptors?.limit,
    headroom: descriptors?.limit === undefined ? undefined : Math.max(0, descriptors.limit - descriptors.open),
    exhaustedInMs,
    shared,
    trend: [...holder.earlier, holder.now].flatMap((sample) => sample.descriptors?.open ?? []),
  };
}

/** Why it can open no more, if it cannot. */
function describeFullness(descriptors: DescriptorUse | undefined, shared: SharedUse[]): string | undefined {
  const isFull = (use: DescriptorUse) => (use.limit ?? 0) > SANDBOX_LIMIT && reaches(use, { percent: 100 });
  if (descriptors && isFull(descriptors)) return `has no descriptor left (${descriptors.open} of ${descriptors.limit})`;
  const exhausted = shared.find(isFull);
  return exhausted && describeShared(exhausted);
}
