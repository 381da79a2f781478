import { channel } from '../../diag/log/channel.ts';
import type { Hook } from '../../service/hook.ts';
import { Reminders } from '../../service/reminders.ts';
import { StateFolder } from '../../service/state-folder.ts';
import { StoredBudget } from '../../service/stored-budget.ts';
import { monotonicMs } from '../../sys/clock.ts';
import { MountChecker } from '../checker.ts';
import { Healer, type HealSettings } from '../heal/healer.ts';
import type { CheckSettings } from '../settings.ts';
import { fullDetail } from '../status.ts';
import { Announcer } from './announcer.ts';
import { advance, isAlarming, type MountState } from './changes.ts';

const log = channel('nfs.watch');

export interface WatchSettings {
  check: CheckSettings;
  intervalMs: number;
  failuresToAlarm: number;
  onChange: Hook | undefined;
  /** Undefined never remounts. */
  heal: HealSettings | undefined;
  stateDir: string;
}

/** Checks, announces changes and starts remounts, once for each call of `tick`. */
export class Watcher {
  settings: WatchSettings;
  states = new Map<string, MountState>();
  readonly healer: Healer;
  readonly #budget: StoredBudget;
  readonly #checker = new MountChecker();
  readonly #announcer = new Announcer();
  readonly #warnings = new Reminders();
  #ticking: Promise<unknown> | undefined;

  constructor(settings: WatchSettings) {
    this.settings = settings;
    this.#budget = new StoredBudget(new StateFolder(settings.stateDir));
    this.healer = new Healer(this.#budget);
  }

  async configure(settings: WatchSettings): Promise<void> {
    if (settings.heal && !settings.heal.dryRun) await this.#budget.load();
    this.settings = settings;
  }

  async tick(stop: AbortSignal): Promise<void> {
    const { check, failuresToAlarm, onChange, heal } = this.settings;
    const nowMs = monotonicMs();
    const skip = new Set(this.healer.busy);
    const checking = this.#checker.check(check, { stop, skip, expected: [...this.healer.owed.values()] });
    this.#ticking = checking.catch(() => {});
    const { mounts, warnings } = await checking;
    for (const warning of warnings) if (this.#warnings.isDue(warning, nowMs)) log.warning(warning);
    this.#warnings.endTick();

    const { states, changes } = advance(this.states, mounts, {
      failuresToAlarm,
      nowMs,
      kept: new Set([...skip, ...this.healer.busy]),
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
    await this.#checker.close();
  }
}
