import type { Invocation } from '../../cli/invocation.ts';
import { parsePattern } from '../../cli/pattern.ts';
import { parseCount, parsePositiveSeconds, parseText } from '../../cli/values.ts';
import { UsageError } from '../../diag/errors.ts';
import type { SourceName } from '../../net/socket.ts';
import { type DaemonSettings, daemonSettings } from '../../service/daemon-settings.ts';
import { defaultStatePath } from '../../service/state/state-folder.ts';
import { parseRedisEndpoint, type RedisEndpoint, withPasswordFrom } from '../remote/endpoint.ts';
import { createRule, isAboutDescriptors, type Rule } from '../rule.ts';
import { DEFAULT_SETTINGS, type ReaperSettings } from '../settings.ts';
import type { ReaperConfig } from './config.ts';
import { ruleFromFlags } from './flag-rule.ts';

const LEAST_SCANS_IN_WINDOW = 8;

export interface Setup {
  settings: ReaperSettings;
  redis: RedisEndpoint[];
  daemon: DaemonSettings;
}

/** Checks the flags, and returns a function that reads the config file anew and lays the flags over it. */
export async function prepareSetup(flags: Invocation): Promise<() => Promise<Setup>> {
  // Read once: --pid must not come to name another process at a reload.
  const flagRule = await ruleFromFlags(flags);
  const exclude = flags.values('exclude', parsePattern);
  const path = flags.value('config', parseText);
  const withExclusions = (rule: Rule) =>
    exclude.length === 0
      ? rule
      : { ...rule, match: { ...rule.match, exclude: [...(rule.match.exclude ?? []), ...exclude] } };

  return async () => {
    const config: Partial<ReaperConfig> = path ? await (await import('./config.ts')).readReaperConfig(path) : {};
    const rules = [...(flagRule ? [flagRule] : []), ...(config.rule ?? []).map(withExclusions)];
    if (!path && flagRule?.limit === undefined && !isAboutDescriptors(flagRule ?? {})) {
      rules.push(withExclusions(createRule({ name: 'leaks' })));
    }
    const settings = settingsOf(rules, flags, config);
    for (const rule of rules) demandScansForGrowth(rule, settings.intervalMs);
    const isDaemon = flags.command.name === '';
    return {
      settings,
      redis: isDaemon ? await redisEndpoints(flags, config) : [],
      daemon: await daemonSettings(flags, isDaemon ? config : {}),
    };
  };
}

/** A flag wins over the file, and the file over the default. */
function settingsOf(rules: Rule[], flags: Invocation, config: Partial<ReaperConfig>): ReaperSettings {
  return {
    rules,
    intervalMs: flags.value('interval', parsePositiveSeconds) ?? config.interval ?? DEFAULT_SETTINGS.intervalMs,
    dryRun: flags.has('dryrun') || (config.dry_run ?? false),
    source: flags.value('source', (text) => text as SourceName) ?? config.source ?? DEFAULT_SETTINGS.source,
    namespaces:
      flags.value('namespaces', (text) => text as 'all' | 'own') ?? config.namespaces ?? DEFAULT_SETTINGS.namespaces,
    maxActionsPerScan:
      flags.value('max-actions', parseCount) ?? config.max_actions ?? DEFAULT_SETTINGS.maxActionsPerScan,
    stateDir: flags.value('state-dir', parseText) ?? config.state_dir ?? defaultStatePath('resreap'),
    maxIncidentBytes: config.max_incident_bytes ?? DEFAULT_SETTINGS.maxIncidentBytes,
  };
}

/** Steady growth is judged by quarters of the window, and each needs scans in it. */
function demandScansForGrowth({ name, openGrowth }: Rule, intervalMs: number): void {
  if (!openGrowth || openGrowth.windowMs >= LEAST_SCANS_IN_WINDOW * intervalMs) return;
  throw new UsageError(
    `rule ${name}: the growth window must be at least ${LEAST_SCANS_IN_WINDOW} times the interval, to tell steady growth from a burst`,
  );
}

export async function redisEndpoints(flags: Invocation, config: Partial<ReaperConfig>): Promise<RedisEndpoint[]> {
  const endpoints = flags.has('redis') ? flags.values('redis', parseRedisEndpoint) : (config.redis ?? []);
  const passwordFile = flags.value('redis-password-file', parseText) ?? config.redis_password_file;
  if (passwordFile === undefined) return endpoints;
  if (endpoints.length === 0) throw new UsageError('there is a Redis password file but no Redis; add -r HOST:PORT');
  return withPasswordFrom(passwordFile, endpoints);
}
