import { setMaxListeners } from 'node:events';
import { invariant } from '../../diag/contracts.ts';
import { describeError, Failure } from '../../diag/errors.ts';
import { channel } from '../../diag/log/channel.ts';
import { monotonicMs, pause } from '../../sys/clock.ts';
import { withDeadline } from '../../sys/deadline.ts';
import { groupBy } from '../../text/collections.ts';
import { HelperProcess } from './helper-process.ts';
import { type Ledger, linkKey, prepareLedgerFolder, readLedger } from './ledger.ts';
import type { ProbeAnswer, ProbeRequest } from './protocol.ts';

const log = channel('nfs.probe');
/** libuv's pool goes to 1024. */
const MAX_THREADS = 1000;
const MIN_START_DEADLINE_MS = 10_000;
const LEDGER_POLL_MS = 50;

export interface Job extends Omit<ProbeRequest, 'id'> {
  /** Asked after a read that was answered, with the path resolved. */
  thenWrite?(answer: ProbeAnswer, rawPath: string): boolean;
}

export interface ProbeResult {
  /** With links resolved, as far as that got. */
  rawPath: string;
  /** Undefined if there was none by the deadline. */
  answer: ProbeAnswer | undefined;
  /** Without an answer: what it is waiting in, and for how long. */
  stuckIn?: 'read' | 'write' | 'earlier probe';
  waitedMs?: number;
}

export interface RoundOptions {
  timeoutMs: number;
  stop?: AbortSignal;
  /** The key of the mount that a path without links is on. */
  keyOf(rawPath: string): string;
  /** Called as the clock starts, with the results that the round will go on filling in. */
  onStart?(results: ProbeResult[]): void;
}

/** Runs rounds of probes in helper processes. Between rounds it keeps one helper, and no hung probe. */
export class Prober {
  readonly folder: string | undefined;
  #spare: HelperProcess | undefined;

  constructor() {
    try {
      this.folder = prepareLedgerFolder();
    } catch (error) {
      log.warning(`${describeError(error)}; probes that cannot be killed may pile up`);
    }
  }

  /** Probes all at once. Rejects if probing itself fails. */
  async run(jobs: Job[], { timeoutMs, stop, onStart, keyOf }: RoundOptions): Promise<ProbeResult[]> {
    invariant(() => new Set(jobs.map(({ rawPath }) => rawPath)).size === jobs.length, 'no path is probed twice');
    const results = jobs.map(({ rawPath }): ProbeResult => ({ rawPath, answer: undefined }));
    const helpers = new Map<Job, HelperProcess>();
    const ended = new AbortController();
    setMaxListeners(0, ended.signal);
    try {
      const first = this.#readLedger(keyOf);
      const earlierProbe = ({ waiting }: Ledger, { key, rawPath }: Job) =>
        waiting.get(linkKey(rawPath)) ?? waiting.get(key);
      const isOverdue = (sinceMs: number | undefined) => sinceMs !== undefined && monotonicMs() - sinceMs >= timeoutMs;
      await this.#staff(
        jobs.filter((job) => !isOverdue(earlierProbe(first, job)?.sinceMs)),
        first,
        helpers,
        timeoutMs,
        stop,
      );
      const ledger = this.#cachedLedger(keyOf);
      const startMs = monotonicMs();
      onStart?.(results);

      const probe = async (job: Job, result: ProbeResult) => {
        const helper = helpers.get(job);
        for (
          let earlier = earlierProbe(helper ? ledger() : first, job);
          earlier;
          earlier = earlierProbe(ledger(), job)
        ) {
          const { sinceMs, link } = earlier;
          const rawPath = link?.from === job.rawPath ? link.to : job.rawPath;
          Object.assign(result, { rawPath, stuckIn: 'earlier probe', waitedMs: monotonicMs() - sinceMs });
          if (isOverdue(sinceMs) || ended.signal.aborted) return;
          await pause(LEDGER_POLL_MS, ended.signal);
        }
        if (helper && !ended.signal.aborted) await ask(helper, job, result, ended.signal);
      };
      const all = Promise.all(jobs.map((job, at) => probe(job, results[at] as ProbeResult)));
      await Promise.race([all, pause(timeoutMs, ended.signal), abortion(stop, ended.signal)]);
      // Timers run before I/O: let in the answers that have already arrived.
      await new Promise(setImmediate);
      if (stop?.aborted) throw new Failure('stopped');
      return results.map((result) => ({
        ...result,
        waitedMs: Math.max(result.waitedMs ?? 0, monotonicMs() - startMs),
      }));
    } finally {
      ended.abort();
      await this.#dismiss(new Set(helpers.values()));
    }
  }

  async close(): Promise<void> {
    await this.#spare?.end();
    this.#spare = undefined;
  }

  async #staff(
    jobs: Job[],
    { suspects }: Ledger,
    helpers: Map<Job, HelperProcess>,
    timeoutMs: number,
    stop?: AbortSignal,
  ) {
    // Suspects get a helper for each server, so that if one cannot be killed again, it is known whose it is.
    const teams = groupBy(jobs.entries(), ([at, { key, rawPath, server }]) => {
      if (suspects.has(linkKey(rawPath))) return rawPath;
      return suspects.has(key) ? server : Math.floor(at / MAX_THREADS);
    });
    try {
      for (const team of teams.values()) {
        const helper = this.#takeSpare(team.length) ?? new HelperProcess(team.length, this.folder);
        for (const [, job] of team) helpers.set(job, helper);
      }
      // The clock starts once they are up, so that a slow host is not taken for a hung mount.
      await withDeadline(
        Promise.all([...helpers.values()].map(({ ready }) => ready)),
        Math.max(timeoutMs, MIN_START_DEADLINE_MS),
        stop,
      );
    } catch (error) {
      throw new Failure('cannot start to probe', error);
    }
  }

  #takeSpare(threads: number): HelperProcess | undefined {
    const spare = this.#spare;
    if (!spare?.isIdle || spare.threads < threads) return undefined;
    this.#spare = undefined;
    return spare;
  }

  async #dismiss(helpers: Set<HelperProcess>): Promise<void> {
    const kept = [...helpers].find((helper) => helper.isIdle);
    const dismissed = [...helpers, ...(kept && this.#spare ? [this.#spare] : [])].filter((helper) => helper !== kept);
    this.#spare = kept ?? this.#spare;
    await Promise.all(dismissed.map((helper) => helper.end()));
  }

  #readLedger(keyOf: RoundOptions['keyOf']): Ledger {
    try {
      if (this.folder) return readLedger(this.folder, this.#spare?.pid ? [this.#spare.pid] : [], keyOf);
    } catch (error) {
      log.debug(`cannot read which probes are outstanding: ${describeError(error)}`);
    }
    return { waiting: new Map(), suspects: new Set() };
  }

  /** Hundreds of jobs may ask at once. */
  #cachedLedger(keyOf: RoundOptions['keyOf']): () => Ledger {
    let last: { ledger: Ledger; atMs: number } | undefined;
    return () => {
      if (!last || monotonicMs() - last.atMs > LEDGER_POLL_MS / 2)
        last = { ledger: this.#readLedger(keyOf), atMs: monotonicMs() };
      return last.ledger;
    };
  }
}

async function ask(
  helper: HelperProcess,
  { thenWrite, ...request }: Job,
  result: ProbeResult,
  ended: AbortSignal,
): Promise<void> {
  Object.assign(result, { rawPath: request.rawPath, stuckIn: 'read', waitedMs: 0 });
  let answer = await helper.send(request, (rawPath) => {
    result.rawPath = rawPath;
  });
  if (!ended.aborted && thenWrite?.(answer, result.rawPath)) {
    result.stuckIn = 'write';
    const written = await helper.send(
      { ...request, action: 'write', rawPath: result.rawPath, followLinks: false },
      () => {},
    );
    answer = { errnos: { ...answer.errnos, ...written.errnos }, latencyMs: answer.latencyMs + written.latencyMs };
  }
  Object.assign(result, { answer, stuckIn: undefined });
}

function abortion(stop: AbortSignal | undefined, until: AbortSignal): Promise<unknown> {
  return new Promise((resolve) => stop?.addEventListener('abort', resolve, { signal: until }));
}
