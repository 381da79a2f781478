import { postcondition } from '../diag/contracts.ts';
import { describeError } from '../diag/errors.ts';
import { channel } from '../diag/log/channel.ts';
import { Phases } from '../diag/phases.ts';
import { fromRaw } from '../proc/mounts/mountinfo.ts';
import { monotonicMs } from '../sys/clock.ts';
import { plural } from '../text/printable.ts';
import { Cautions, type Scene } from './cautions/cautions.ts';
import { reportAutomount } from './deciding/automount.ts';
import { hasLostItsEntrance } from './deciding/diagnosis.ts';
import type { ProbeResult } from './probe/job.ts';
import { jobFor, mountKey } from './probe/job-for.ts';
import { OpenTests } from './probe/open-tests.ts';
import { Prober } from './probe/prober.ts';
import { resolvePaths } from './probe/resolve-paths.ts';
import { examineAutomounts } from './reading/automounts.ts';
import type { MountDefinition } from './reading/definitions.ts';
import { LateAnswers } from './reading/late-answers.ts';
import { isOfType } from './reading/mount-table.ts';
import { MountView, type Place } from './reading/mount-view.ts';
import { Servers } from './reading/servers.ts';
import { type Plan, planTargets } from './reading/targets.ts';
import { Inquiry } from './reporting/inquiry.ts';
import { type Row, rowsOf } from './reporting/rows.ts';
import { type CheckSettings, DEFAULT_CHECK } from './settings.ts';
import { Traffic } from './stats/traffic.ts';
import { joinNotes, type MountReport } from './status.ts';
import { reportDetached } from './who/detached.ts';

const log = channel('nfs.check');
/** Servers of mounts that have not answered are pinged this long before the deadline. */
const PING_LEAD_MS = 2000;
const TRAFFIC_WINDOW_MS = 60_000;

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
  /** Also note what the top folder of each mount of ours looks like. */
  describes?: boolean;
  /** Only the statuses matter, so nothing is spent on cautions. */
  isBrief?: boolean;
}

/** A check's result, with what a daemon needs besides the reports. */
export interface Inspection {
  rows: Row[];
  warnings: string[];
  /** Processes whose mounts we may not even list. */
  hidden: number;
}

/** Checks mounts without touching them from this process. Close it when done. */
export class MountChecker {
  readonly prober = new Prober();
  readonly #traffic = new Traffic(TRAFFIC_WINDOW_MS);
  readonly #openTests = new OpenTests(this.#traffic);
  readonly #cautions = new Cautions();
  readonly #late = new LateAnswers();

  async check(given: Partial<CheckSettings> = {}, options: CheckOptions = {}): Promise<CheckResult> {
    const { rows, warnings } = await this.inspect(given, options);
    return { mounts: rows.map(({ report }) => report), warnings };
  }

  async inspect(given: Partial<CheckSettings> = {}, options: CheckOptions = {}): Promise<Inspection> {
    const settings = { ...DEFAULT_CHECK, ...given };
    const startMs = monotonicMs();
    const first = await this.#round(settings, options);
    // A container that ended under a probe may have been our way into a mount that others still hold.
    const canRepeat = monotonicMs() - startMs < settings.timeoutMs / 2;
    const { lostEntrances, ...inspection } =
      first.lostEntrances > 0 && canRepeat ? await this.#round(settings, options) : first;
    if (lostEntrances > 0)
      inspection.warnings.push(`${plural(lostEntrances, 'mount')} went unchecked, because a container ended meanwhile`);
    return inspection;
  }

  close(): Promise<void> {
    this.#cautions.close();
    this.#late.close();
    return this.prober.close();
  }

  async #round(settings: CheckSettings, { stop, expected, skip, describes, isBrief }: CheckOptions) {
    const { timeoutMs } = settings;
    const phases = new Phases();
    const before = new MountView();
    this.prober.expect(
      settings.paths.length || before.own.mounts.filter(({ fstype }) => isOfType(fstype, settings.types)).length,
    );
    const resolve = (paths: string[]) => resolvePaths(this.prober, paths, timeoutMs / 5, stop);
    const plan = await planTargets(settings, before, { expected, resolve, runtimeFolder: this.prober.folder });
    const targets = plan.targets.filter(({ path }) => !skip?.has(path));
    const places = targets.flatMap(({ path }) => before.at(path) ?? []);
    this.#traffic.read(places.filter((place) => !this.#traffic.latest(place)));
    phases.end('mount table');

    const servers = new Servers(monotonicMs() + timeoutMs, stop, this.#late);
    const inquiry = new Inquiry(servers, this.#traffic, before, plan.fstab);
    let pingTimer: NodeJS.Timeout | undefined;
    const onStart = (results: ProbeResult[]) => {
      servers.endMs = monotonicMs() + timeoutMs;
      const askAboutTheSilent = () => {
        for (const { answer, rawPath, step } of results)
          if (!answer) inquiry.startPinging(before.at(fromRaw(rawPath)), step);
      };
      pingTimer = setTimeout(askAboutTheSilent, Math.max(timeoutMs / 2, timeoutMs - PING_LEAD_MS));
    };
    try {
      const jobs = targets.map((target) => jobFor(target, before, settings, { describes, openTests: this.#openTests }));
      const [results, automounts, detached, cautions] = await Promise.all([
        this.prober.run(jobs, {
          timeoutMs,
          stop,
          onStart,
          keyOf: (rawPath) => mountKey(before.at(fromRaw(rawPath))?.mount),
        }),
        examineAutomounts(plan.automounts, servers, this.#late, timeoutMs),
        reportDetached(settings, [...before.own.mounts, ...plan.foreign.map(({ mount }) => mount)], servers),
        isBrief
          ? undefined
          : this.#gatherCautions({ ...plan, view: before, places: placesOf(plan, before) }, settings, plan.warnings),
        inquiry.startComparing(places),
      ]);
      phases.end('probes');
      const views = { before, after: new MountView() };
      const probed = targets.map((target, at) => ({ target, result: results[at] as ProbeResult }));
      this.#readTraffic(results.flatMap(({ rawPath }) => views.after.at(fromRaw(rawPath)) ?? []));
      const unprobed = [...automounts.map(reportAutomount), ...detached, ...plan.settled];
      const rows = [...(await rowsOf(probed, views, settings, inquiry)), ...unprobed.map((report) => ({ report }))];
      for (const row of rows) addCautions(row, cautions);
      this.#openTests.note(rows);
      phases.end('hints');
      postcondition(
        () => settings.paths.every((path) => skip?.has(path) || rows.some(({ report }) => report.path === path)),
        'each named path is reported',
      );
      phases.report(log, `checked ${plural(rows.length, 'mount')}`, { event: 'check', mounts: rows.length });
      const lost = probed.filter(({ target, result }) => result.answer?.missing && hasLostItsEntrance(target, views));
      return { rows, warnings: plan.warnings, hidden: plan.hidden, lostEntrances: lost.length };
    } finally {
      clearTimeout(pingTimer);
      await servers.close();
    }
  }

  /** The statuses stand without them. */
  #gatherCautions(scene: Scene, settings: CheckSettings, warnings: string[]) {
    return this.#cautions.gather(scene, settings).catch((error) => {
      warnings.push(`lost locks and programs beneath a mount may go unnoticed: ${describeError(error)}`);
      return undefined;
    });
  }

  #readTraffic(places: Place[]): void {
    this.#traffic.keepOnly(places);
    this.#traffic.read(places);
  }
}

function placesOf({ targets }: Plan, view: MountView): Place[] {
  return targets.flatMap(({ path }) => view.at(path) ?? []);
}

function addCautions(row: Row, cautions: Map<number, string[]> | undefined): void {
  row.cautions = row.place && cautions?.get(row.place.mount.id);
  if (row.cautions) row.report.detail = joinNotes(row.report.detail, ...row.cautions);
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
