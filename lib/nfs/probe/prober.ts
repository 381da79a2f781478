import { invariant } from '../../diag/contracts.ts';
import { describeError, Failure } from '../../diag/errors.ts';
import { channel } from '../../diag/log/channel.ts';
import { pause } from '../../sys/clock.ts';
import { SLOW_HOST_MS, withDeadline } from '../../sys/deadline.ts';
import { groupBy } from '../../text/collections.ts';
import { type Helper, HelperProcess } from './helper-process.ts';
import type { Job, ProbeResult } from './job.ts';
import {
  DYING_MS,
  findOutstanding,
  type HelperNote,
  linkKey,
  type OutstandingProbes,
  prepareRuntimeFolder,
  readHelperNotes,
} from './outstanding.ts';
import { Round } from './round.ts';

const log = channel('nfs.probe');
/** libuv's pool goes to 1024 (MAX_THREADPOOL_SIZE, in its src/threadpool.c). */
const MAX_THREADS = 1000;
/** For the mounts that planning adds: those of containers, and those that fstab expects. */
const SPARE_THREADS = 8;
const DYING_POLL_MS = 20;

export interface RoundOptions {
  timeoutMs: number;
  stop?: AbortSignal;
  /** The key of the mount that a path without links is on. */
  keyOf(rawPath: string): string;
  /** Called as the clock starts, with the results that the round will go on filling in. */
  onStart?(results: ProbeResult[]): void;
}

/** All that a prober needs of the machine. */
export interface ProbingHost {
  /** Undefined if there is none that can be used. */
  runtimeFolder: string | undefined;
  startHelper(threads: number): Helper;
  readNotes(ignoredPid: number | undefined): HelperNote[];
}

/** Runs rounds of probes in helper processes. Between rounds it keeps one helper, and no hung probe. */
export class Prober {
  readonly folder: string | undefined;
  readonly #host: ProbingHost;
  #spare: Helper | undefined;
  #hasStarted = false;
  /** A thousand hung threads take a while to die, and the results need not wait for that. */
  #dismissing: Promise<unknown> | undefined;

  constructor(host = thisHost()) {
    this.#host = host;
    this.folder = host.runtimeFolder;
  }

  /** Starts the first helper now, so that it comes up while the round is planned. */
  expect(jobs: number): void {
    if (jobs === 0 || this.#hasStarted) return;
    this.#hasStarted = true;
    try {
      this.#spare = this.#host.startHelper(Math.min(MAX_THREADS, jobs + SPARE_THREADS));
    } catch {
      // The round tries again, and tells why it cannot.
    }
  }

  /** Probes all at once. Rejects if probing itself fails. */
  async run(jobs: Job[], options: RoundOptions): Promise<ProbeResult[]> {
    invariant(() => new Set(jobs.map(({ rawPath }) => rawPath)).size === jobs.length, 'no path is probed twice');
    this.#hasStarted = true;
    const outstanding = await this.#outstandingOnceSettled(options);
    const round = new Round(jobs, options.timeoutMs, outstanding, () => this.#readOutstanding(options));
    try {
      await this.#assignHelpers(round, outstanding, options);
      options.onStart?.(round.results);
      return await round.probeUntilDeadline(options.stop);
    } finally {
      round.end();
      this.#dismissInBackground(new Set(round.helpers.values()));
    }
  }

  async close(): Promise<void> {
    await Promise.all([this.#dismissing, this.#spare?.end()]);
    this.#spare = undefined;
  }

  /** A helper that is still dying looks like one that cannot die, and each of its mounts would get a helper of its own. */
  async #outstandingOnceSettled(options: RoundOptions): Promise<OutstandingProbes> {
    await this.#dismissing;
    let outstanding = this.#readOutstanding(options);
    for (let polls = 0; outstanding.hasDyingHelper && polls < DYING_MS / DYING_POLL_MS; polls++) {
      await pause(DYING_POLL_MS);
      outstanding = this.#readOutstanding(options);
    }
    return outstanding;
  }

  #readOutstanding({ keyOf }: RoundOptions): OutstandingProbes {
    try {
      return findOutstanding(this.#host.readNotes(this.#spare?.pid), keyOf);
    } catch (error) {
      log.debug(`cannot read which probes are outstanding: ${describeError(error)}`);
      return findOutstanding([], keyOf);
    }
  }

  /** Waits until they are up, and only then may the clock start: a slow host must not be taken for a hung mount. */
  async #assignHelpers(round: Round, { suspects }: OutstandingProbes, { timeoutMs, stop }: RoundOptions) {
    try {
      for (const team of formTeams(round.jobsWorthProbing(), suspects)) {
        const helper = this.#takeSpare(team.length) ?? this.#host.startHelper(team.length);
        for (const job of team) round.helpers.set(job, helper);
      }
      const starting = [...new Set(round.helpers.values())].map(({ ready }) => ready);
      await withDeadline(Promise.all(starting), Math.max(timeoutMs, SLOW_HOST_MS), stop);
    } catch (error) {
      throw new Failure('cannot start to probe', error);
    }
  }

  #takeSpare(threads: number): Helper | undefined {
    const spare = this.#spare;
    if (!spare?.isIdle || spare.threads < threads) return undefined;
    this.#spare = undefined;
    return spare;
  }

  /** One that is idle is kept for the next round, even if it was too slow to start for this one. */
  #dismissInBackground(helpers: Set<Helper>): void {
    const kept = [...helpers].find((helper) => helper.isIdle);
    const dismissed = [...helpers, ...(kept && this.#spare ? [this.#spare] : [])].filter((helper) => helper !== kept);
    this.#spare = kept ?? this.#spare;
    this.#dismissing = Promise.all([this.#dismissing, ...dismissed.map((helper) => helper.end())]).then(() => {});
  }
}

/** The jobs of each helper. Suspects get one for each server, so that if it cannot be killed again, it is known whose it is. */
function formTeams(jobs: Job[], suspects: Set<string>): Job[][] {
  const teams = groupBy(jobs.entries(), ([at, { key, rawPath, server }]) => {
    if (suspects.has(linkKey(rawPath))) return rawPath;
    return suspects.has(key) ? server : Math.floor(at / MAX_THREADS);
  });
  return [...teams.values()].map((team) => team.map(([, job]) => job));
}

function thisHost(): ProbingHost {
  const runtimeFolder = runtimeFolderIfUsable();
  return {
    runtimeFolder,
    startHelper: (threads) => new HelperProcess(threads, runtimeFolder),
    readNotes: (ignoredPid) => (runtimeFolder ? readHelperNotes(runtimeFolder, ignoredPid) : []),
  };
}

function runtimeFolderIfUsable(): string | undefined {
  try {
    return prepareRuntimeFolder();
  } catch (error) {
    log.warning(`${describeError(error)}; probes that cannot be killed may pile up`);
    return undefined;
  }
}
