import { posix } from 'node:path';
import { postcondition } from '../diag/contracts.ts';
import { channel } from '../diag/log/channel.ts';
import { Phases } from '../diag/phases.ts';
import { fromRaw, type Mount } from '../proc/mountinfo.ts';
import { monotonicMs } from '../sys/clock.ts';
import { plural } from '../text/printable.ts';
import { classify, classifyAnswer } from './classify.ts';
import type { MountDefinition } from './definitions.ts';
import { hintFor, Pings } from './hints.ts';
import { isOfType, MountTable } from './mount-table.ts';
import { type Job, type ProbeResult, Prober } from './probe/prober.ts';
import { type CheckSettings, DEFAULT_CHECK, warnMsOf } from './settings.ts';
import { type MountReport, SEVERITY } from './status.ts';
import { planTargets, type Target } from './targets.ts';

const log = channel('nfs.check');
/** Servers of mounts that have not answered are pinged this long before the deadline. */
const PING_LEAD_MS = 2000;

export interface CheckResult {
  mounts: MountReport[];
  warnings: string[];
}

export interface CheckOptions {
  stop?: AbortSignal;
  /** Mounts that must be there, besides those of the settings. */
  expected?: MountDefinition[];
  /** Paths to leave out of this check. */
  skip?: Set<string>;
}

/** Checks mounts without touching them from this process. Close it when done. */
export class MountChecker {
  readonly prober = new Prober();

  async check(given: Partial<CheckSettings> = {}, { stop, expected, skip }: CheckOptions = {}): Promise<CheckResult> {
    const settings = { ...DEFAULT_CHECK, ...given };
    const { timeoutMs } = settings;
    const phases = new Phases();
    const before = MountTable.read();
    const plan = await planTargets(settings, before, expected);
    const targets = plan.targets.filter(({ path }) => !skip?.has(path));
    phases.end('mount table');

    const pings = new Pings();
    let pingTimer: NodeJS.Timeout | undefined;
    const onStart = (results: ProbeResult[]) => {
      pings.endMs = monotonicMs() + timeoutMs;
      const pingTheSilent = () => {
        for (const { answer, rawPath } of results) {
          const mount = answer ? undefined : before.at(fromRaw(rawPath));
          if (mount) void pings.ask(mount);
        }
      };
      pingTimer = setTimeout(pingTheSilent, Math.max(timeoutMs / 2, timeoutMs - PING_LEAD_MS));
    };
    try {
      const results = await this.prober.run(
        targets.map((target) => jobFor(target, before, settings)),
        { timeoutMs, stop, onStart, keyOf: (rawPath) => mountKey(before.at(fromRaw(rawPath))) },
      );
      phases.end('probes');
      // Read again: a probe may have mounted an automount, or found the bare folder of a mount that just went.
      const after = MountTable.read();
      const reports = await Promise.all(
        targets.map((target, at) => report(target, results[at] as ProbeResult, after, settings, pings)),
      );
      phases.end('hints');
      const mounts = [...reports.filter((one) => one !== undefined), ...plan.settled];
      postcondition(
        settings.paths.every((path) => skip?.has(path) || mounts.some((one) => one.path === path)),
        'each named path is reported',
      );
      phases.report(log, `checked ${plural(mounts.length, 'mount')}`, { event: 'check', mounts: mounts.length });
      return { mounts, warnings: plan.warnings };
    } finally {
      clearTimeout(pingTimer);
      await pings.close();
    }
  }

  close(): Promise<void> {
    return this.prober.close();
  }
}

/** One check, as the `nfscheck` command does it. */
export async function checkMounts(settings: Partial<CheckSettings> = {}): Promise<CheckResult> {
  const checker = new MountChecker();
  try {
    return await checker.check(settings);
  } finally {
    await checker.close();
  }
}

// With the device, a probe that is stuck on a detached mount does not block its successor.
function mountKey(mount: Mount | undefined): string {
  return `${mount?.device} ${mount?.rawPath}`;
}

function jobFor({ path, rawPath, origin, definition }: Target, table: MountTable, settings: CheckSettings): Job {
  const mount = table.at(posix.resolve(path));
  const job: Job = {
    action: 'read',
    rawPath,
    followLinks: origin === 'named' || definition !== undefined,
    key: mountKey(mount),
    server: mount?.options.get('addr') ?? mount?.device ?? '',
  };
  if (!settings.write) return job;
  job.thenWrite = (answer, resolved) => {
    if (answer.isMissing || classifyAnswer(answer, Number.POSITIVE_INFINITY).status !== 'ok') return false;
    const known = table.at(fromRaw(resolved));
    const now = known?.fstype === 'autofs' ? MountTable.read().at(fromRaw(resolved)) : known;
    return now !== undefined && isOfType(now.fstype, settings.types) && !now.isReadOnly;
  };
  return job;
}

async function report(
  target: Target,
  result: ProbeResult,
  table: MountTable,
  settings: CheckSettings,
  pings: Pings,
): Promise<MountReport | undefined> {
  const { path, origin, definition } = target;
  const resolved = posix.resolve(fromRaw(result.rawPath));
  const mount = table.at(resolved);
  const finding = classify(result, { timeoutMs: settings.timeoutMs, warnMs: warnMsOf(settings) });
  const isWatched = mount && isOfType(mount.fstype, settings.types) && (origin === 'named' || mount.path === resolved);
  const isAnswered = finding.status === 'ok' || finding.status === 'slow';

  if (mount?.fstype === 'autofs' && origin !== 'found' && !isAnswered) {
    const detail = `the automount ${finding.status === 'hung' ? 'is still trying' : 'failed'} (${finding.detail})`;
    return { path, source: definition?.source, fstype: 'autofs', ...finding, detail };
  }
  if (!isWatched) {
    if (origin === 'found') return undefined;
    const where = mount ? `it is on ${mount.fstype} at ${mount.path}` : 'it is on no mount';
    // A link that we may not follow could lead anywhere.
    if (finding.status === 'denied' && origin === 'named')
      return { path, source: undefined, fstype: undefined, ...finding };
    const detail = result.answer?.isMissing
      ? 'no such file or directory'
      : `not a mount of type ${settings.types.join(' or ')}: ${where}`;
    return {
      path,
      source: definition?.source,
      fstype: definition?.fstype,
      status: 'not-mounted',
      latencyMs: undefined,
      detail,
    };
  }
  const shown = { path, source: mount.source, fstype: mount.fstype };
  if (isAnswered && result.answer?.isMissing) {
    return {
      ...shown,
      status: 'not-mounted',
      latencyMs: undefined,
      detail: `no such file or directory on the mount at ${mount.path}`,
    };
  }
  if (finding.status === 'ok' && settings.write && mount.isReadOnly) {
    finding.detail = [finding.detail, 'mounted read-only, so not written to'].filter(Boolean).join('; ');
  }
  const ping = SEVERITY[finding.status] > 0 ? await pings.ask(mount) : undefined;
  return { ...shown, ...finding, hint: ping && hintFor(finding.status, mount, ping) };
}
