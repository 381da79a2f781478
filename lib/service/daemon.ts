import { isatty } from 'node:tty';
import { takeProjectionChange } from '../cli/projected-files.ts';
import { ContractError } from '../diag/contracts.ts';
import { dumpState } from '../diag/dump.ts';
import { describeError } from '../diag/errors.ts';
import type { Channel } from '../diag/log/channel.ts';
import { startUp } from '../diag/phases.ts';
import { redact } from '../diag/secrets.ts';
import { monotonicMs } from '../sys/clock.ts';
import { isLate, withDeadline } from '../sys/deadline.ts';
import { formatDuration } from '../text/duration.ts';
import type { DaemonSettings } from './daemon-settings.ts';
import type { Metric } from './monitoring/metric.ts';
import { Monitoring } from './monitoring/monitoring.ts';
import { TickHealth } from './monitoring/tick-health.ts';
import { Reminders } from './reminders.ts';
import { notifySystemd, watchdogMicroseconds } from './systemd/notify.ts';
import { runTicks, stopController } from './tick-loop.ts';

/** The work of one watchdog. `runDaemon` gives it ticks, signals, systemd and monitoring. */
export interface Service {
  name: string;
  log: Channel;
  metrics: Metric[];
  intervalMs(): number;
  /** How long a tick may rightly take, if that is more than a moment. */
  tickAllowanceMs?(): number;
  start(): Promise<void>;
  /** Resolves to a status line. */
  tick(stop: AbortSignal): Promise<string>;
  /** Reads the config. Nothing changes until `apply` is called. */
  prepareReload(): Promise<{ daemon: DaemonSettings; apply(): Promise<void> }>;
  stop(): Promise<void>;
  /** For SIGUSR2. */
  state(): unknown;
}

const STOP_DEADLINE_MS = 3000;
const RELOAD_RETRY_MS = 30_000;

/** Resolves after SIGTERM or SIGINT. */
export function runDaemon(settings: DaemonSettings, service: Service): Promise<void> {
  return new Daemon(service).run(settings);
}

class Daemon {
  readonly #service: Service;
  readonly #stop = stopController();
  readonly #health = new TickHealth(() => this.#periodMs());
  readonly #monitoring: Monitoring;
  readonly #failures = new Reminders();
  #reloading: Promise<void> = Promise.resolve();
  #reloadFailed = false;
  #reloadRetry: NodeJS.Timeout | undefined;

  constructor(service: Service) {
    this.#service = service;
    const own: Metric[] = [
      { name: 'tick_failures_total', help: 'Ticks that could not see the host.', event: 'tick-failed' },
      {
        name: 'config_ok',
        help: '0 if the last reload failed, so that older settings are in force.',
        read: () => Number(!this.#reloadFailed),
      },
    ];
    this.#monitoring = new Monitoring(service.name, [...this.#health.metrics(), ...own, ...service.metrics], () =>
      this.#health.ailment(),
    );
  }

  async run(settings: DaemonSettings): Promise<void> {
    const service = this.#service;
    const { signal } = this.#stop;
    startUp.end('config');
    this.#reloading = this.#start(settings);
    this.#handleSignals();
    await this.#reloading;

    const ticking = runTicks(
      () => this.#tick(),
      () => service.intervalMs(),
      signal,
    );
    await Promise.race([ticking, new Promise((resolve) => signal.addEventListener('abort', resolve))]);
    // The service is told first: no action may start while a slow tick ends.
    const stopped = Promise.all([service.stop(), notifySystemd({ STOPPING: 1 }), ticking, this.#reloading]);
    await withDeadline(stopped, STOP_DEADLINE_MS).catch((error) =>
      service.log.warning(`stopping anyway: ${describeError(error)}`),
    );
    service.log.info(`stopped by ${signal.reason}`, { event: 'stopped' });
    await this.#monitoring.close();
  }

  async #start(settings: DaemonSettings): Promise<void> {
    await this.#monitoring.configure(settings);
    startUp.end('monitoring');
    this.#hideSecretArguments();
    await this.#service.start();
    startUp.end('service');
    startUp.report(this.#service.log, 'started');
    await this.#notifyReady('starting the first tick');
  }

  #handleSignals(): void {
    const hadTerminal = isatty(2);
    process.on('SIGHUP', () => {
      if (hadTerminal && !isatty(2)) this.#stop.abort('the loss of its terminal');
      else this.#queueReload();
    });
    process.on('SIGUSR2', () => dumpState(this.#service.log, this.#service.state()));
    // Without a listener, Node would open its debugger.
    process.on('SIGUSR1', () => {});
  }

  async #tick(): Promise<void> {
    const { log } = this.#service;
    const startMs = monotonicMs();
    try {
      const status = await this.#service.tick(this.#stop.signal);
      if (this.#health.failure) log.notice('ticks complete again', { event: 'tick-recovered' });
      this.#health.completed(startMs);
      await notifySystemd({ WATCHDOG: 1, STATUS: status + (this.#reloadFailed ? '; the last reload failed' : '') });
    } catch (error) {
      if (error instanceof ContractError) throw error;
      if (this.#stop.signal.aborted) return;
      const failure = describeError(error);
      this.#health.failure = failure;
      if (this.#failures.isDue(failure, startMs))
        log.error(`${failure}; nothing is known of this tick`, { event: 'tick-failed' });
      else this.#monitoring.count({ event: 'tick-failed' });
      await notifySystemd({ STATUS: `blind: ${failure}` });
    }
    this.#failures.endTick();
    this.#monitoring.publish();
    // Nobody signals a pod when its ConfigMap changes.
    void takeProjectionChange().then((hasChanged) => hasChanged && this.#queueReload());
  }

  #queueReload(): void {
    this.#reloading = this.#reloading.then(
      () => this.#reload(),
      () => {},
    );
  }

  async #reload(): Promise<void> {
    if (this.#stop.signal.aborted) return;
    clearTimeout(this.#reloadRetry);
    const { log } = this.#service;
    await notifySystemd({ RELOADING: 1, MONOTONIC_USEC: Math.round(monotonicMs() * 1000) });
    try {
      const { daemon, apply } = await this.#service.prepareReload();
      await this.#monitoring.configure(daemon);
      await apply();
      this.#reloadFailed = false;
      log.info('reloaded', { event: 'reloaded' });
    } catch (error) {
      this.#reloadFailed = true;
      const next = isLate(error) ? `; trying again in ${formatDuration(RELOAD_RETRY_MS)}` : '';
      log.error(`reload failed, so the old settings stay: ${describeError(error)}${next}`, { event: 'reload-failed' });
      if (isLate(error)) this.#reloadRetry = setTimeout(() => this.#queueReload(), RELOAD_RETRY_MS).unref();
    }
    await this.#notifyReady();
  }

  #notifyReady(status?: string): Promise<void> {
    return notifySystemd({ READY: 1, STATUS: status, WATCHDOG_USEC: watchdogMicroseconds(this.#periodMs()) });
  }

  #periodMs(): number {
    return this.#service.intervalMs() + (this.#service.tickAllowanceMs?.() ?? 0);
  }

  #hideSecretArguments(): void {
    const commandLine = process.argv.slice(2).join(' ');
    if (redact(commandLine) === commandLine) return;
    process.title = `${this.#service.name} ${redact(commandLine)}`;
    this.#service.log.warning(
      'a secret was on the command line, where any user could see it until now; put it in a file',
    );
  }
}
