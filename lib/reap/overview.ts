import { ifVisible, readProcLink } from '../proc/procfs.ts';
import { type Assessment, Assessor, needsOf } from './deciding/assessor.ts';
import { msUntilExhausted } from './deciding/forecast.ts';
import { protectionOf } from './deciding/protection.ts';
import { groupByPeer, type PeerGroup } from './peers.ts';
import type { BlindSpots, Survey, SurveyNeeds } from './reading/survey.ts';
import { Surveyor } from './reading/surveyor.ts';
import { describeBlindSpots, describeUnowned, unownedOverLimit } from './reporter.ts';
import type { Rule } from './rule.ts';
import { reaches } from './rule.ts';
import type { ReaperSettings } from './settings.ts';

const TOP_PEERS = 3;
/** A process without stuck sockets is listed once it is this full, or has opened this many more descriptors. */
const NOTABLE = { fullness: { percent: 50 }, growth: 10 };

export interface ProcessRow {
  pid: number;
  name: string;
  uid: number;
  commandLine: string | undefined;
  unit: string | undefined;
  container: string | undefined;
  rule: string;
  status: 'over' | 'under' | 'unknown';
  reason: string;
  /** Why resreap would never act on it. */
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
  /** Open descriptors in the scans so far. */
  trend: number[];
}

export interface Overview {
  /** `unknown` when something that could not be seen may be over a limit. */
  status: 'ok' | 'over' | 'unknown';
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
  readonly #needs: SurveyNeeds;
  readonly #surveyor: Surveyor;
  readonly #assessor = new Assessor();

  constructor(
    { rules, source, namespaces = 'all' }: Partial<ReaperSettings> & { rules: Rule[] },
    deadSockets: SurveyNeeds['deadSockets'] = 'eager',
  ) {
    const forRules = needsOf(rules, namespaces);
    const descriptors: SurveyNeeds['descriptors'] = (use, grownBy) =>
      grownBy >= NOTABLE.growth || reaches(use, NOTABLE.fullness) || (forRules.descriptors?.(use, grownBy) ?? false);
    this.#rules = rules;
    this.#needs = { ...forRules, descriptors, deadSockets, directions: true };
    this.#surveyor = new Surveyor(source);
  }

  async look(): Promise<Overview> {
    const survey = await this.#surveyor.survey(this.#needs);
    const processes = (await this.#assessor.assess(this.#rules, survey.holders))
      .flatMap(([foremost]) => (foremost && foremost.verdict.kind !== 'unmatched' ? [rowOf(foremost)] : []))
      .sort(
        (a, b) =>
          Number(b.status === 'over') - Number(a.status === 'over') || b.closeWait - a.closeWait || a.pid - b.pid,
      );
    const { source, namespaces, counts, unowned, blind } = survey;
    const warnings = describeBlindSpots(survey).map(([, message]) => message);
    if (unowned.length > 0) warnings.unshift(describeUnowned(unowned));
    const sockets = { ...counts, unowned: unowned.length };
    return {
      status: statusOf(processes, survey, this.#rules),
      source,
      namespaces,
      sockets,
      processes,
      blind,
      warnings,
    };
  }
}

function statusOf(rows: ProcessRow[], survey: Survey, rules: Rule[]): Overview['status'] {
  if (rows.some(({ status }) => status === 'over')) return 'over';
  const { blind } = survey;
  const isHidden = ({ pid }: { pid: number }) => ifVisible(() => readProcLink(`${pid}/exe`)) === undefined;
  // A rule that names processes which can all be inspected has no blind spot.
  const open = rules.filter(({ match }) => match.processes?.some(isHidden) ?? true);
  const watchesHidden = blind.processes > 0 && open.some(({ openMax, deadLimit }) => openMax || deadLimit);
  const isUnknown =
    rows.some(({ status }) => status === 'unknown') ||
    blind.namespaces > 0 ||
    watchesHidden ||
    (blind.deadSockets !== undefined && rules.some(({ deadLimit }) => deadLimit)) ||
    unownedOverLimit(survey, open).length > 0;
  return isUnknown ? 'unknown' : 'ok';
}

function rowOf({ holder, rule, verdict }: Assessment): ProcessRow {
  const { pid, name, uid, commandLine, unit, container } = holder.process;
  const { descriptors, dead } = holder.now;
  const peers = groupByPeer(verdict.counted);
  return {
    pid,
    name,
    uid,
    commandLine,
    unit,
    container,
    rule: rule.name,
    status: verdict.kind === 'offends' ? 'over' : verdict.kind === 'unknown' ? 'unknown' : 'under',
    reason: verdict.reason,
    protection: protectionOf(holder.process, rule),
    closeWait: verdict.counted.length,
    neverAccepted: peers.reduce((sum, peer) => sum + peer.neverAccepted, 0),
    deadSockets: dead,
    oldestMs: peers.length > 0 ? peers.reduce((oldest, peer) => Math.max(oldest, peer.oldestMs), 0) : undefined,
    peers: peers.slice(0, TOP_PEERS),
    descriptors: descriptors?.open,
    descriptorLimit: descriptors?.limit,
    headroom: descriptors?.limit === undefined ? undefined : Math.max(0, descriptors.limit - descriptors.open),
    exhaustedInMs: msUntilExhausted(holder),
    trend: [...holder.earlier, holder.now].flatMap((sample) => sample.descriptors?.open ?? []),
  };
}
