import type { Invocation } from '../../cli/invocation.ts';
import { channel } from '../../diag/log/channel.ts';
import { runDaemon } from '../../service/daemon.ts';
import { formatDuration } from '../../text/duration.ts';
import { plural } from '../../text/printable.ts';
import { describeRule } from '../describe-rule.ts';
import { reaperMetrics } from '../metrics.ts';
import { Reaper, type ScanResult } from '../reaper.ts';
import { RemoteControl } from '../remote/remote-control.ts';
import { hasProcessFilter } from '../rule.ts';
import type { ReaperSettings } from '../settings.ts';
import { isArmed } from './flag-rule.ts';
import { prepareSetup } from './setup.ts';

const log = channel('reap');

export async function run(flags: Invocation): Promise<number> {
  const readSetup = await prepareSetup(flags);
  const setup = await readSetup();
  const reaper = await Reaper.create(setup.settings);
  const remote = new RemoteControl(reaper);
  let last: ScanResult | undefined;

  await runDaemon(setup.daemon, {
    name: 'resreap',
    log,
    intervalMs: () => reaper.settings.intervalMs,
    async start() {
      announce(setup.settings, flags);
      await remote.listenTo(setup.redis);
    },
    async tick() {
      last = await reaper.scan().catch((error) => {
        last = undefined;
        throw error;
      });
      const offenders = last.assessments.filter(({ verdict }) => verdict.kind === 'offends').length;
      return `${plural(last.survey.counts.persistent, 'persistent CLOSE_WAIT socket')}, ${plural(offenders, 'process', 'processes')} over a limit`;
    },
    async prepareReload() {
      const next = await readSetup();
      const apply = async () => {
        const { source, stateDir } = setup.settings;
        if (next.settings.source !== source || next.settings.stateDir !== stateDir) {
          log.warning('a new source or state folder takes effect only at a restart');
        }
        await reaper.reconfigure({ ...next.settings, source, stateDir });
        await remote.listenTo(next.redis);
        announce(reaper.settings, flags);
      };
      return { daemon: next.daemon, apply };
    },
    async stop() {
      await Promise.all([remote.stop(), reaper.stop()]);
    },
    metrics: reaperMetrics({
      settings: () => reaper.settings,
      lastScan: () => last,
      redisConnected: () => remote.isConnected,
    }),
    state: () => ({ settings: reaper.settings, redisConnected: remote.isConnected, lastScan: last }),
  });
  return 0;
}

function announce(settings: ReaperSettings, flags: Invocation): void {
  const { rules, intervalMs, dryRun, source } = settings;
  log.info(
    `scanning every ${formatDuration(intervalMs)} by ${source}${dryRun ? '; dry run, so nothing will be ended' : ''}`,
    {
      event: 'started',
      source,
    },
  );
  for (const rule of rules) {
    log.info(`rule ${rule.name}: ${describeRule(rule)}`);
    if (rule.action !== 'report' && !hasProcessFilter(rule.match) && !dryRun) {
      log.warning(
        `rule ${rule.name} is armed without a process filter, so it may end any process; narrow it with -f, -p, --user or --pid`,
      );
    }
  }
  if (!flags.has('config') && !isArmed(flags)) {
    log.notice('no rule was given, so this run only reports; to arm it, give one, such as: resreap -l 2 -f ^java');
  }
}
