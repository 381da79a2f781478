import type { Invocation } from '../../cli/invocation.ts';
import { print, printJson } from '../../cli/output.ts';
import { parseCount, parseSeconds, parseText } from '../../cli/values.ts';
import { UsageError } from '../../diag/errors.ts';
import { stopController } from '../../service/tick-loop.ts';
import { type FanOut, fanOut, type HostOutput, type HostResult } from '../../ssh/fan-out.ts';
import { describeHop } from '../../ssh/route.ts';
import { monotonicMs } from '../../sys/clock.ts';
import { makePrivateFolder } from '../../sys/files.ts';
import { plural, printable } from '../../text/printable.ts';
import { Console } from '../exec/console.ts';
import { Fold } from '../exec/fold.ts';
import { spoolStdin } from '../exec/input.ts';
import { forgetLastRun, saveLastRun } from '../exec/last-run.ts';
import { combine, filesIn, type Host, jsonRecord, prefixedLines } from '../exec/outputs.ts';
import { countStatuses, formatSummary } from '../exec/summary.ts';
import { chooseTargets, type Targets } from '../exec/targets.ts';
import { serverJson } from './rows.ts';

const INTERRUPTED = 130;
const PROGRESS_INTERVAL_MS = 200;

export async function run(flags: Invocation): Promise<number> {
  const { operands, dashesAt = operands.length } = flags;
  const command = operands.slice(dashesAt).join(' ');
  if (command.trim() === '' && !flags.has('dry-run'))
    throw new UsageError('give the command after --, as in: sssh exec web1 web2 -- uptime');
  if (flags.has('fold') && flags.has('json'))
    throw new UsageError('--fold and --json are different outputs; choose one');
  const settings = {
    command,
    parallel: flags.value('parallel', parseCount) ?? 32,
    commandTimeoutMs: flags.value('timeout', parseSeconds) ?? 3_600_000,
    maxFailures: flags.value('max-failures', parseCount),
    transport: flags.value('transport', (text) => text as FanOut['transport']) ?? 'ssh2',
  };
  const outDir = flags.value('out-dir', parseText);
  const targets = await chooseTargets(flags, operands.slice(0, dashesAt));
  if (flags.has('dry-run')) return showTargets(targets, flags.has('json'));

  if (outDir) await makePrivateFolder(outDir);
  const input = flags.has('stdin') ? await spoolStdin() : undefined;
  await forgetLastRun();
  const stop = stopController();
  // Nobody is reading any more, as after | head.
  process.stdout.on('error', () => stop.abort());
  process.on('SIGHUP', () => stop.abort());
  const terminal = new Console(stop.signal);
  const fold = flags.has('fold') ? new Fold() : undefined;
  const { hosts, source, router, leftOver } = targets;
  const ended: HostResult[] = [];
  const outputFor = (index: number): HostOutput => {
    const host = hosts[index] as Host;
    const shown = flags.has('json')
      ? jsonRecord(host, terminal)
      : (fold?.outputFor(host) ?? (outDir ? undefined : prefixedLines(host, terminal)));
    progress ??= setInterval(
      () =>
        terminal.showProgress(
          `${ended.length} of ${hosts.length} done${ended.length > 0 ? `: ${countStatuses(ended)}` : ''}`,
        ),
      PROGRESS_INTERVAL_MS,
    );
    return combine([
      ...(outDir ? [filesIn(outDir, host)] : []),
      ...(shown ? [shown] : []),
      { write() {}, end: (result) => void ended.push(result) },
    ]);
  };
  let progress: NodeJS.Timeout | undefined;
  const startMs = monotonicMs();
  const results = await fanOut(
    hosts.map(({ route }) => route),
    { ...settings, policy: router.policy, input: input?.open, outputFor, stop: stop.signal },
  ).finally(() => {
    clearInterval(progress);
    terminal.showProgress('');
    return input?.close();
  });

  const idsWhere = (fits: (status: HostResult['status']) => boolean) =>
    hosts.flatMap(({ server }, at) => (fits(results[at]?.status ?? 'skipped') ? server.id : []));
  await saveLastRun(source, {
    failed: [...leftOver.failed, ...idsWhere((status) => status !== 'ok' && status !== 'skipped')],
    skipped: [...leftOver.skipped, ...idsWhere((status) => status === 'skipped')],
  });
  await fold?.print(terminal);
  const labelled = results.map((result, at) => ({ ...result, label: hosts[at]?.label ?? '' }));
  await terminal.write('stderr', `${formatSummary(labelled, monotonicMs() - startMs).join('\n')}\n`);
  if (results.every(({ status }) => status === 'ok')) return 0;
  return stop.signal.aborted ? INTERRUPTED : 1;
}

function showTargets({ hosts }: Targets, asJson: boolean): number {
  if (asJson) {
    printJson({
      targets: hosts.map(({ server, label, route }) => ({
        host: label,
        ...serverJson(server),
        address: route.target.address,
        bastion: route.bastion?.address,
      })),
    });
  } else {
    const lines = hosts.map(
      ({ route: { target, bastion } }) =>
        `  ${describeHop(target)}${bastion ? ` through ${describeHop(bastion)}` : ''}`,
    );
    print([`It would run on ${plural(hosts.length, 'server')}:`, ...lines].map(printable));
  }
  return 0;
}
