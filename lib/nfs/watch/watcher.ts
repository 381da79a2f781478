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
import type { CheckSettings } from '../settings.ts';
import { fullDetail, nameOf } from '../status.ts';
import { Announcer } from './announcer.ts';
import { advance, isAlarming, type MountState } from './changes.ts';
import { VanishedMounts } from './vanished.ts';

const log = channel('nfs.watch');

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
    this.settings = settings;
  }

  async tick(stop: AbortSignal): Promise<void> {
    const { check, failuresToAlarm, onChange, heal, remembers } = this.settings;
    const nowMs = monotonicMs();
    const skip = new Set(this.healer.busy);
    const expected = this.#vanished.expected();
    const checking = this.#checker.inspect(check, { stop, skip, expected, describes: remembers });
    this.#ticking = checking.catch(() => {});
    this.inspection = await checking;
    const { rows, warnings } = this.inspection;
    const mounts = rows.map(({ report }) => report);
    this.#vanished.note(rows);
    if (remembers) this.#vetting.learn(rows);
    for (const warning of warnings) if (this.#warnings.isDue(warning, nowMs)) log.warning(warning);
    this.#warnings.endTick();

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
}
