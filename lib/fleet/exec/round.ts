import type { Invocation } from '../../cli/invocation.ts';
import { parseCount, parseSeconds } from '../../cli/values.ts';
import { UsageError } from '../../diag/errors.ts';
import { stopController } from '../../service/tick-loop.ts';
import { askPerson, canAsk } from '../../ssh/asking/person.ts';
import { HOW_TO_ASK } from '../../ssh/asking/refusals.ts';
import type { HostOutput, HostResult } from '../../ssh/results.ts';
import { type Errand, type Round, visitAll } from '../../ssh/visit.ts';
import { monotonicMs } from '../../sys/clock.ts';
import { Console } from './console.ts';
import { forgetLastRun, saveLastRun } from './last-run.ts';
import { combine, type Host } from './outputs.ts';
import { countStatuses, formatSummary } from './summary.ts';
import type { Targets } from './targets.ts';

const INTERRUPTED = 130;
const PROGRESS_INTERVAL_MS = 200;

export type Limits = Pick<Round, 'parallel' | 'maxFailures' | 'transport'> & { timeoutMs: number };

/** What `exec`, `put` and `get` each do in their own way. */
export interface Work {
  errand: Errand;
  outputsFor(host: Host): HostOutput[];
  /** Added to the progress line. */
  progress?(): string;
  beforeSummary?(): Promise<void>;
  /** For the summary, if Ctrl-C or the timeout has left something running. */
  cutOffNote?: string;
}

export function readLimits(flags: Invocation): Limits {
  return {
    parallel: flags.value('parallel', parseCount) ?? 32,
    timeoutMs: flags.value('timeout', parseSeconds) ?? 3_600_000,
    maxFailures: flags.value('max-failures', parseCount),
    transport: flags.value('transport', (text) => text as Round['transport']) ?? 'ssh2',
  };
}

/** Goes through the targets, remembers how each did, prints the summary, and gives the exit status. */
export async function runRound(
  flags: Invocation,
  { hosts, source, router, leftOver }: Targets,
  makeWork: (terminal: Console, stop: AbortSignal) => Work,
): Promise<number> {
  const password = flags.has('ask-pass') ? await askPassword() : undefined;
  await forgetLastRun();
  const stop = stopController();
  // Nobody is reading any more, as after | head.
  process.stdout.on('error', () => stop.abort());
  process.on('SIGHUP', () => stop.abort());
  const terminal = new Console(stop.signal);
  const work = makeWork(terminal, stop.signal);

  const ended: HostResult[] = [];
  let progress: NodeJS.Timeout | undefined;
  const showProgress = () => {
    const counts = ended.length > 0 ? `: ${countStatuses(ended)}` : '';
    terminal.showProgress(`${ended.length} of ${hosts.length} done${counts}${work.progress?.() ?? ''}`);
  };
  const outputFor = (index: number): HostOutput => {
    progress ??= setInterval(showProgress, PROGRESS_INTERVAL_MS);
    return combine([
      ...work.outputsFor(hosts[index] as Host),
      { write() {}, end: (result) => void ended.push(result) },
    ]);
  };
  const startMs = monotonicMs();
  const round = { ...readLimits(flags), policy: router.policy, password, outputFor, stop: stop.signal };
  const logins = hosts.map(({ login }) => login);
  const results = await visitAll(logins, round, work.errand).finally(() => {
    clearInterval(progress);
    terminal.showProgress('');
  });

  const idsWhere = (fits: (status: HostResult['status']) => boolean) =>
    hosts.flatMap(({ server }, at) => (fits(results[at]?.status ?? 'skipped') ? server.id : []));
  await saveLastRun(source, {
    failed: [...leftOver.failed, ...idsWhere((status) => status !== 'ok' && status !== 'skipped')],
    skipped: [...leftOver.skipped, ...idsWhere((status) => status === 'skipped')],
  });
  await work.beforeSummary?.();
  const labelled = results.map((result, at) => ({ ...result, label: hosts[at]?.label ?? '' }));
  await terminal.write('stderr', `${formatSummary(labelled, monotonicMs() - startMs, work.cutOffNote).join('\n')}\n`);
  if (results.every(({ status }) => status === 'ok')) return 0;
  return stop.signal.aborted ? INTERRUPTED : 1;
}

async function askPassword(): Promise<string> {
  if (!canAsk()) throw new UsageError(`--ask-pass has no way to ask for the password; ${HOW_TO_ASK}`);
  const password = await askPerson('Password for the servers');
  if (!password) throw new UsageError('no password was given');
  return password;
}
