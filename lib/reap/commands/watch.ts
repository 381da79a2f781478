import type { Invocation } from '../../cli/invocation.ts';
import { channel } from '../../diag/log/channel.ts';
import { runDaemon } from '../../service/daemon.ts';
import { plural } from '../../text/printable.ts';
import { Reaper, type ScanResult } from '../reaper.ts';
import { RemoteControl } from '../remote/remote-control.ts';
import { announceMatches, announceSettings } from '../reporting/announce.ts';
import { reaperMetrics } from '../reporting/metrics.ts';
import { isArmed } from './flag-rule.ts';
import { prepareSetup } from './setup.ts';

const log = channel('reap');

export async function run(flags: Invocation): Promise<number> {
  const readSetup = await prepareSetup(flags);
  const setup = await readSetup();
  const reaper = await Reaper.create(setup.settings);
  const remote = new RemoteControl(reaper);
  let last: ScanResult | undefined;
  let counting = Promise.resolve();
  const announce = () => {
    announceSettings(reaper.settings);
    // Reading every command line takes a while, and must not hold up a scan.
    counting = counting.then(() => announceMatches(reaper.settings));
  };

  await runDaemon(setup.daemon, {
    name: 'resreap',
    log,
    intervalMs: () => reaper.settings.intervalMs,
    async start() {
      announce();
      if (!flags.has('config') && !isArmed(flags)) {
        log.notice(
          'no rule was given, so this run only reports; to arm it, give one, such as: resreap -l 2 --exe java',
        );
      }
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
        announce();
      };
      return { daemon: next.daemon, apply };
    },
    async stop() {
      await Promise.all([remote.stop(), reaper.stop(), counting]);
    },
    metrics: reaperMetrics({
      settings: () => reaper.settings,
      lastScan: () => last,
      outages: () => reaper.enforcer.outages.all,
      redisConnected: () => remote.isConnected,
    }),
    state: () => ({ settings: reaper.settings, redisConnected: remote.isConnected, lastScan: last }),
  });
  return 0;
}
