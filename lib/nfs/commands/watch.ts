import { posix } from 'node:path';
import type { Invocation } from '../../cli/invocation.ts';
import { parseCount, parsePositiveSeconds, parseSeconds, parseText } from '../../cli/values.ts';
import { UsageError } from '../../diag/errors.ts';
import { channel } from '../../diag/log/channel.ts';
import { refuseInContainer } from '../../proc/containers/host.ts';
import { runDaemon } from '../../service/daemon.ts';
import { daemonSettings } from '../../service/daemon-settings.ts';
import { defaultStatePath } from '../../service/state/state-folder.ts';
import { formatDuration } from '../../text/duration.ts';
import { shellQuote } from '../../text/shell-words.ts';
import type { HealSettings } from '../heal/cure.ts';
import { readExpectations } from '../reading/targets.ts';
import { summarize } from '../reporting/formats.ts';
import { watcherMetrics } from '../watch/metrics.ts';
import { Watcher, type WatchSettings } from '../watch/watcher.ts';
import type { WatcherConfig } from './config.ts';
import { checkSettings, readConfigOf, stateDirOf } from './setup.ts';

const log = channel('nfs');

export async function run(flags: Invocation): Promise<number> {
  const readSetup = async () => {
    const config = await readConfigOf(flags);
    const settings = watchSettings(flags, config);
    // An fstab file that cannot be read is a mistake now, and not at every tick.
    await readExpectations(settings.check);
    return { settings, daemon: await daemonSettings(flags, config) };
  };
  const { settings, daemon } = await readSetup();
  const watcher = new Watcher(settings);
  const apply = async (next: WatchSettings) => {
    await watcher.configure(next);
    log.info(describeWatch(next), { event: 'started' });
  };
  let isCurrent = false;

  await runDaemon(daemon, {
    name: 'nfscheck',
    log,
    metrics: watcherMetrics(watcher, () => isCurrent),
    intervalMs: () => watcher.settings.intervalMs,
    tickAllowanceMs: () => watcher.settings.check.timeoutMs,
    start: () => apply(settings),
    async tick(stop) {
      await watcher.tick(stop).catch((error) => {
        isCurrent = false;
        throw error;
      });
      isCurrent = true;
      return summarize([...watcher.states.values()].map(({ report }) => report));
    },
    async prepareReload() {
      const next = await readSetup();
      return { daemon: next.daemon, apply: () => apply(next.settings) };
    },
    stop: () => watcher.stop(),
    state: () => ({
      settings: watcher.settings,
      mounts: [...watcher.states.values()],
      remounting: watcher.healer.busy,
    }),
  });
  return 0;
}

export function watchSettings(flags: Invocation, config: WatcherConfig, paths?: string[]): WatchSettings {
  const command = flags.value('on-change', parseText) ?? config.on_change;
  const hookTimeoutMs = flags.value('on-change-timeout', parsePositiveSeconds) ?? config.on_change_timeout ?? 30_000;
  const heal = healSettings(flags, config);
  const stateDir = stateDirOf(flags, config);
  const isUsualFolder = stateDir === defaultStatePath('nfscheck');
  // A daemon that only reports remembers too if it was given a folder, since remounting may be turned on in an outage.
  const hasFolder = flags.has('state-dir') || config.state_dir !== undefined || Boolean(process.env.STATE_DIRECTORY);
  return {
    check: checkSettings(flags, config, paths),
    intervalMs: flags.value('interval', parsePositiveSeconds) ?? config.interval ?? 10_000,
    failuresToAlarm: flags.value('failures', parseCount) ?? config.failures ?? 3,
    onChange: command ? { command, timeoutMs: hookTimeoutMs } : undefined,
    heal,
    stateDir,
    remembers: hasFolder || Boolean(heal && !heal.dryRun),
    acceptCommand: `nfscheck accept${isUsualFolder ? '' : ` --state-dir ${shellQuote(posix.resolve(stateDir))}`}`,
  };
}

/** Undefined if it is not to remount. A bad value is refused even so. */
function healSettings(flags: Invocation, config: WatcherConfig): HealSettings | undefined {
  const heal = {
    dryRun: flags.has('dryrun') || (config.dry_run ?? false),
    timeoutMs: flags.value('remount-timeout', parsePositiveSeconds) ?? config.remount_timeout ?? 30_000,
    budget: {
      cooldownMs: flags.value('cooldown', parseSeconds) ?? config.cooldown ?? 60_000,
      actions: flags.value('budget', parseCount) ?? config.budget ?? 3,
      windowMs: flags.value('budget-window', parsePositiveSeconds) ?? config.budget_window ?? 3_600_000,
    },
  };
  const remounts = flags.has('remount') || config.remount;
  if (!remounts) return undefined;
  refuseInContainer('remounting', 'turn it off, or install opswatch on the host');
  if (!heal.dryRun && flags.command.name === 'watch' && process.geteuid?.() !== 0) {
    throw new UsageError('remounting needs root; add --dryrun to see what it would do');
  }
  return heal;
}

export function describeWatch({ check, intervalMs, heal }: WatchSettings): string {
  const what = check.paths.length > 0 ? check.paths.join(', ') : `every mount of type ${check.types.join(' or ')}`;
  const cure = heal ? (heal.dryRun ? 'saying which it would remount' : 'remounting stale ones') : 'only reporting';
  const expected = check.fstab ? ` and those that ${check.fstab} expects` : '';
  const excluded = check.exclude.length > 0 ? ` (excluding ${check.exclude.join(', ')})` : '';
  return `watching ${what}${expected}${excluded} every ${formatDuration(intervalMs)}, ${cure}`;
}
