import { setMaxListeners } from 'node:events';
import { Failure } from '../../diag/errors.ts';
import { monotonicMs, pause } from '../../sys/clock.ts';
import type { Helper } from './helper-process.ts';
import { askAbout, copiesKey, type Job, type ProbeResult } from './job.ts';
import { linkKey, type OutstandingProbe, type OutstandingProbes } from './outstanding.ts';

const POLL_MS = 50;

/** One probe of each job, under one deadline. A job waits for an earlier probe of its mount, and never joins it. */
export class Round {
  /** In the order of the jobs, and filled in as answers come. */
  readonly results: ProbeResult[];
  /** A job that has none is reported from the earlier probe that it is stuck behind. */
  readonly helpers = new Map<Job, Helper>();
  readonly #jobs: Job[];
  readonly #timeoutMs: number;
  readonly #atStart: OutstandingProbes;
  readonly #readOutstanding: () => OutstandingProbes;
  readonly #ended = new AbortController();
  #lastRead: { outstanding: OutstandingProbes; atMs: number } | undefined;

  constructor(jobs: Job[], timeoutMs: number, atStart: OutstandingProbes, readOutstanding: () => OutstandingProbes) {
    this.results = jobs.map(({ rawPath }) => ({ rawPath, answer: undefined, copies: [] }));
    this.#jobs = jobs;
    this.#timeoutMs = timeoutMs;
    this.#atStart = atStart;
    this.#readOutstanding = readOutstanding;
    setMaxListeners(0, this.#ended.signal);
  }

  jobsWorthProbing(): Job[] {
    return this.#jobs.filter((job) => !this.#isOverdue(earlierProbeOf(job, this.#atStart)));
  }

  async probeUntilDeadline(stop: AbortSignal | undefined): Promise<ProbeResult[]> {
    const startMs = monotonicMs();
    const { signal } = this.#ended;
    const all = Promise.all(this.#jobs.map((job, at) => this.#probe(job, this.results[at] as ProbeResult)));
    const stopped = new Promise((resolve) => stop?.addEventListener('abort', resolve, { signal }));
    await Promise.race([all, pause(this.#timeoutMs, signal), stopped]);
    // Timers run before I/O: let in the answers that have already arrived.
    await new Promise(setImmediate);
    if (stop?.aborted) throw new Failure('stopped');
    return this.results.map((result) => ({
      ...result,
      copies: [...result.copies],
      waitedMs: Math.max(result.waitedMs ?? 0, monotonicMs() - startMs),
    }));
  }

  end(): void {
    this.#ended.abort();
  }

  async #probe(job: Job, result: ProbeResult): Promise<void> {
    const { signal } = this.#ended;
    const helper = this.helpers.get(job);
    let earlier = earlierProbeOf(job, helper ? this.#outstandingNow() : this.#atStart);
    while (earlier) {
      noteWait(result, job, earlier);
      if (this.#isOverdue(earlier) || signal.aborted) return;
      await pause(POLL_MS, signal);
      earlier = earlierProbeOf(job, this.#outstandingNow());
    }
    if (!helper || signal.aborted) return;
    const stuckCopy = this.#findStuckCopy(job);
    if (stuckCopy) result.copies.push(stuckCopy);
    await askAbout(stuckCopy ? { ...job, copies: [] } : job, helper, result, signal);
  }

  /** The copy in another namespace that an earlier comparison still waits on. */
  #findStuckCopy({ key }: Job): ProbeResult | undefined {
    const earlier = this.#atStart.waiting.get(copiesKey(key));
    if (!earlier?.copy || !this.#isOverdue(earlier)) return undefined;
    const waitedMs = monotonicMs() - earlier.sinceMs;
    return { rawPath: earlier.copy, answer: undefined, isEarlier: true, waitedMs, copies: [] };
  }

  #isOverdue(probe: OutstandingProbe | undefined): boolean {
    return probe !== undefined && monotonicMs() - probe.sinceMs >= this.#timeoutMs;
  }

  /** Hundreds of jobs may ask at once. */
  #outstandingNow(): OutstandingProbes {
    if (!this.#lastRead || monotonicMs() - this.#lastRead.atMs > POLL_MS / 2)
      this.#lastRead = { outstanding: this.#readOutstanding(), atMs: monotonicMs() };
    return this.#lastRead.outstanding;
  }
}

function earlierProbeOf({ key, rawPath }: Job, { waiting }: OutstandingProbes): OutstandingProbe | undefined {
  return waiting.get(linkKey(rawPath)) ?? waiting.get(key);
}

function noteWait(result: ProbeResult, job: Job, { sinceMs, link, step }: OutstandingProbe): void {
  const rawPath = link?.from === job.rawPath ? link.to : job.rawPath;
  Object.assign(result, { rawPath, step, isEarlier: true, waitedMs: monotonicMs() - sinceMs });
}
