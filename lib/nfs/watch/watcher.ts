import { channel } from '../../diag/log/channel.ts';
import type { Hook } from '../../service/hook.ts';
import { Reminders } from '../../service/reminders.ts';
import { StateFolder } from '../../service/state/state-folder.ts';
import { StoredBudget } from '../../service/state/stored-budget.ts';
import { monotonicMs } from '../../sys/clock.ts';
import { type Inspection, MountChecker } from '../checker.ts';
import type { HealSettings } from '../heal/cure.ts';
import { Healer } from '../heal/healer.ts';
import { Vetting } from '../heal/vetting.ts';
import type { Row } from '../reporting/rows.ts';
import type { CheckSettings } from '../settings.ts';
import { fullDetail, nameOf, SEVERITY } from '../status.ts';
import { Announcer } from './announcer.ts';
import { advance, isAlarming, type MountState } from './changes.ts';
import { Rests } from './rests.ts';
import { VanishedMounts } from './vanished.ts';

const log = channel('nfs.watch');
/** Statuses that do not pass by themselves. */
const LASTING = ['ok', 'denied', 'full', 'mismatch', 'stale'];

export interface WatchSettings {
  check: CheckSettings;
  intervalMs: number;
  failuresToAlarm: number;
  onChange: Hook | undefined;
  /** Undefined never remounts. */
  heal: HealSettings | undefined;
  stateDir: string;
  /** Keep what healthy mounts look like, for a remount to compare with. */
  remembers: boolean;
  /** How the operator accepts a refused remount, without the path. */
  acceptCommand: string;
}

/** Checks, announces changes and starts remounts, once for each call of `tick`. */
export class Watcher {
  settings: WatchSettings;
  states = new Map<string, MountState>();
  /** Of the last check. */
  inspection: Inspection = { rows: [], warnings: [], hidden: 0 };
  readonly healer: Healer;
  readonly #vetting: Vetting;
  readonly #vanished = new VanishedMounts();
  #rests = new Rests();
  readonly #budget: StoredBudget;
  readonly #checker = new MountChecker();
  readonly #announcer = new Announcer();
  readonly #warnings = new Reminders();
  #ticking: Promise<unknown> | undefined;

  constructor(settings: WatchSettings) {
    this.settings = settings;
    const folder = new StateFolder(settings.stateDir);
    this.#budget = new StoredBudget(folder);
    this.#vetting = new Vetting(folder, settings.acceptCommand);
    this.healer = new Healer(this.#budget, this.#vetting);
  }

  async configure(settings: WatchSettings): Promise<void> {
    if (settings.heal && !settings.heal.dryRun) await this.#budget.load();
    if (settings.remembers) await this.#vetting.load();
    this.#vanished.forget();
    this.#rests = new Rests();
    this.settings = settings;
  }

  async tick(stop: AbortSignal): Promise<void> {
    const { check, failuresToAlarm, onChange, heal } = this.settings;
    const nowMs = monotonicMs();
    const looking = this.#look(stop);
    this.#ticking = looking.catch(() => {});
    const { rows, skip } = await looking;
    const mounts = rows.map(({ report }) => report);
    this.#warn(nowMs);

    const { states, changes } = advance(this.states, mounts, {
      failuresToAlarm,
      nowMs,
      kept: new Set([...skip, ...this.healer.busy]),
      urgent: new Set(rows.filter(({ vanished }) => vanished).map(({ report }) => nameOf(report))),
    });
    this.states = states;
    for (const change of changes) this.#announcer.announce(change, onChange);
    for (const state of states.values()) {
      const { report, failures } = state;
      if (failures === 0 || isAlarming(state)) continue;
      log.info(
        `${report.path} looks ${report.status} (${failures} of ${failuresToAlarm} before an alarm): ${fullDetail(report)}`,
        { event: 'failure', path: report.path },
      );
    }
    this.healer.consider(states, check, heal);
  }

  async stop(): Promise<void> {
    await Promise.all([this.healer.stop(), this.#announcer.stop(), this.#ticking]);
    await Promise.all([this.#checker.close(), this.#vetting.close()]);
  }

  /** Gives the rows of the mounts that were probed, and the paths that were left out. */
  async #look(stop: AbortSignal): Promise<{ rows: Row[]; skip: Set<string> }> {
    const { check, remembers } = this.settings;
    const resting = await this.#rests.choose((row) => this.#isSettled(row), check.timeoutMs, stop);
    const skip = new Set([...this.healer.busy, ...resting.map(({ report }) => report.path)]);
    const expected = this.#vanished.expected();
    const inspection = await this.#checker.inspect(check, { stop, skip, expected, describes: remembers });
    const { rows } = inspection;
    this.#vanished.note(rows);
    if (remembers) await this.#vetting.learn(rows);
    this.#rests.note(rows, resting);
    this.inspection = { ...inspection, rows: [...rows, ...resting] };
    return { rows, skip };
  }

  /** Whether an automount's last row may stand for a while without a new probe. */
  #isSettled({ report }: Row): boolean {
    const { path, source, status } = report;
    const attempt = this.healer.attempts.get(path);
    // A container's stale copy is seen only beside its original.
    const hasFailingCopy = this.inspection.rows.some(
      ({ report: other }) => other.namespace && other.source === source && SEVERITY[other.status] > 0,
    );
    return (
      LASTING.includes(status) &&
      this.states.get(nameOf(report))?.status === status &&
      !this.settings.check.paths.includes(path) &&
      attempt?.result?.[0] !== 'remounted' &&
      !hasFailingCopy
    );
  }

  #warn(nowMs: number): void {
    const { rows, warnings } = this.inspection;
    for (const warning of warnings) if (this.#warnings.isDue(warning, nowMs)) log.warning(warning);
    for (const { report, cautions = [] } of rows) {
      for (const text of cautions.map((caution) => `${report.path}: ${caution}`))
        if (this.#warnings.isDue(text, nowMs)) log.warning(text, { event: 'caution', path: report.path });
    }
    this.#warnings.endTick();
  }
}
