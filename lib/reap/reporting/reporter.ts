import { channel } from '../../diag/log/channel.ts';
import type { Level } from '../../diag/log/levels.ts';
import type { ProcessInfo } from '../../proc/process-info.ts';
import { identityKey } from '../../proc/stat.ts';
import { Reminders } from '../../service/reminders.ts';
import { SLOW_HOST_MS, withDeadline } from '../../sys/deadline.ts';
import { formatDuration } from '../../text/duration.ts';
import { listSome, plural } from '../../text/printable.ts';
import { type Case, fieldsOf } from '../acting/case.ts';
import type { Assessment } from '../deciding/assessor.ts';
import { msUntilExhausted } from '../deciding/forecast.ts';
import type { Restraint } from '../deciding/restraint.ts';
import { labelOf } from '../deciding/service.ts';
import { countable } from '../deciding/verdict.ts';
import type { Sighting } from '../reading/persistence.ts';
import type { Holder, Survey } from '../reading/survey.ts';
import type { Rule } from '../rule.ts';
import { foreseeComebacks } from './comebacks.ts';
import { describeAction } from './describe-rule.ts';
import { describePeer, groupByPeer } from './peers.ts';

const log = channel('reap');
const DRY_RUN_WAIT_MS = 2000;

interface DryRun {
  accused: Case;
  finding: string;
}

const RESTRAINT_LEVELS: Record<Restraint['kind'], Level> = {
  protected: 'warning',
  paused: 'warning',
  starting: 'notice',
  'shared-sockets': 'warning',
  report: 'warning',
  'dry-run': 'warning',
  engaged: 'debug',
  'no-unit': 'error',
  'cool-down': 'notice',
  'budget-spent': 'crit',
  'scan-cap': 'error',
};

/** Says what a scan found and left alone: once when it starts, then hourly. */
export class Reporter {
  readonly #reminders = new Reminders();
  readonly #dryRuns: DryRun[] = [];
  readonly #stop = new AbortController();
  #telling = Promise.resolve();

  restrained(accused: Case, holder: Holder, { kind, reason }: Restraint, nowMs: number): void {
    const { rule, process, offence } = accused;
    if (!this.#reminders.isDue(`${kind} ${identityKey(process)} ${rule.name}`, nowMs)) return;
    const leftMs = msUntilExhausted(holder);
    const forecast = leftMs ? ` and will run out of descriptors in ${formatDuration(leftMs)}` : '';
    const finding = `${labelOf(process)} ${offence.reason}${forecast}`;
    if (kind === 'dry-run') this.#dryRuns.push({ accused, finding });
    else logRestraint(accused, kind, `${finding}; left alone: ${reason}`);
  }

  /** These wait until the end of the scan, since systemd must be asked what would bring each service back. */
  async tellDryRuns(): Promise<void> {
    const dryRuns = this.#dryRuns.splice(0);
    if (dryRuns.length === 0) return;
    this.#telling = this.#telling.then(() => this.#tell(dryRuns));
    // A slow answer is still told, but the scan does not wait for it.
    await withDeadline(this.#telling, DRY_RUN_WAIT_MS).catch(() => {});
  }

  async stop(): Promise<void> {
    this.#stop.abort();
    await this.#telling;
  }

  async #tell(dryRuns: DryRun[]): Promise<void> {
    const prospects = dryRuns.map(({ accused }) => accused);
    const comebacks = await foreseeComebacks(prospects, { deadlineMs: SLOW_HOST_MS, signal: this.#stop.signal });
    for (const [at, { accused, finding }] of dryRuns.entries()) {
      logRestraint(
        accused,
        'dry-run',
        `${finding}; dry run: would ${describeAction(accused.rule)} it; ${comebacks[at]}`,
      );
    }
  }

  cleared({ holder: { process }, rule, verdict }: Assessment, nowMs: number): void {
    const fields = { rule: rule.name, pid: process.pid, name: process.name };
    if (verdict.nearMiss && this.#reminders.isDue(`near miss ${identityKey(process)} ${rule.name}`, nowMs)) {
      log.warning(`${labelOf(process)} ${verdict.nearMiss}`, { event: 'near-miss', ...fields });
    }
    if (verdict.kind !== 'unknown') {
      log.debug(`${labelOf(process)} spared by rule ${rule.name}: ${verdict.reason}`, { event: 'spared', ...fields });
    } else if (this.#reminders.isDue(`unknown ${identityKey(process)} ${rule.name}`, nowMs)) {
      log.warning(`${labelOf(process)} ${verdict.reason}; left alone`, { event: 'blind', ...fields });
    }
  }

  /** Call last in each scan. */
  gaps(survey: Survey, rules: Rule[], sharedFailure?: string): void {
    if (sharedFailure && this.#reminders.isDue('shared', survey.atMs)) log.warning(sharedFailure, { event: 'blind' });
    const unowned = unownedOverLimit(survey, rules);
    if (unowned.length > 0 && this.#reminders.isDue('unowned', survey.atMs)) {
      log.warning(describeUnowned(survey), { event: 'unowned', sockets: unowned.length });
    }
    for (const [kind, message] of describeBlindSpots(survey)) {
      if (this.#reminders.isDue(kind, survey.atMs)) log.warning(message, { event: 'blind', ...survey.blind });
    }
    this.#reminders.endTick();
  }
}

function logRestraint(accused: Case, kind: Restraint['kind'], message: string): void {
  log[RESTRAINT_LEVELS[kind]](message, { event: 'restrained', restraint: kind, ...fieldsOf(accused) });
}

/** The ownerless sockets, if some rule would have acted on that many. */
export function unownedOverLimit({ unowned }: Survey, rules: Rule[]): Sighting[] {
  const isOver = rules.some((rule) => rule.limit !== undefined && countable(rule, unowned).length >= rule.limit);
  return isOver ? unowned : [];
}

export function describeUnowned({ unowned, undrained }: Survey): string {
  const neverAccepted = unowned.filter(({ socket }) => socket.inode === 0).length;
  const pausedPids = new Set(undrained.flatMap((queue) => queue.pausedPids));
  const obstacle = pausedPids.size > 0 ? 'has a paused owner' : 'has no single owner';
  const nameOf = (owner: ProcessInfo) => `${pausedPids.has(owner.pid) ? 'the paused ' : ''}${labelOf(owner)}`;
  const causes = [
    neverAccepted > 0 && `${neverAccepted} never accepted by a listener that ${obstacle}`,
    neverAccepted < unowned.length && `${unowned.length - neverAccepted} with no owner that can be seen`,
  ].filter(Boolean);
  const peers = groupByPeer(unowned).slice(0, 3).map(describePeer).join(', ');
  const finding = `${plural(unowned.length, 'persistent CLOSE_WAIT socket')} left alone: ${causes.join(', ')} (${peers})`;
  const queues = undrained
    .filter(({ owners }) => owners.length > 0)
    .map(
      ({ port, waiting = 'some', owners }) => `${waiting} wait on port ${port} for ${listSome(owners.map(nameOf), 5)}`,
    );
  return queues.length > 0 ? `${finding}; in queues that are not being drained, ${listSome(queues, 20)}` : finding;
}

export function describeBlindSpots({ blind, source }: Survey): [kind: string, message: string][] {
  const remedy =
    process.geteuid?.() === 0 ? 'resreap needs CAP_SYS_PTRACE and CAP_DAC_READ_SEARCH' : 'run as root to see all';
  const isWeak = source !== 'netlink' && source !== 'ss';
  const spots: [string, string | false | undefined][] = [
    [
      'processes',
      blind.processes > 0 && `${plural(blind.processes, 'process', 'processes')} could not be inspected; ${remedy}`,
    ],
    [
      'namespaces',
      blind.namespaces > 0 &&
        `${plural(blind.namespaces, 'network namespace')} could not be read; entering one needs koffi, CAP_SYS_ADMIN and the kernel's tcp_diag`,
    ],
    ['host', blind.host && `the host is out of sight: ${blind.host}`],
    ['mptcp', blind.mptcp && `MPTCP connections are unknown: ${blind.mptcp}`],
    ['dead-sockets', blind.deadSockets && `dead sockets are unknown: ${blind.deadSockets}`],
    [
      'source',
      isWeak && `${source} cannot tell a leak from a half-closed connection that is still sending; see --min-age`,
    ],
  ];
  return spots.filter((spot): spot is [string, string] => typeof spot[1] === 'string');
}
