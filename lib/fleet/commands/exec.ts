import type { Invocation } from '../../cli/invocation.ts';
import { parseText } from '../../cli/values.ts';
import { UsageError } from '../../diag/errors.ts';
import { checkInput, commandErrand } from '../../ssh/command.ts';
import { collectSpentBuffers } from '../../ssh/spent-buffers.ts';
import { makePrivateFolder } from '../../sys/files.ts';
import type { Console } from '../exec/console.ts';
import { showTargets } from '../exec/dry-run.ts';
import { Fold } from '../exec/fold.ts';
import { spoolStdin } from '../exec/input.ts';
import { filesIn, jsonRecord, prefixedLines } from '../exec/outputs.ts';
import { readLimits, runRound, type Work } from '../exec/round.ts';
import { chooseTargets } from '../exec/targets.ts';

export async function run(flags: Invocation): Promise<number> {
  const { operands, dashesAt = operands.length } = flags;
  const command = operands.slice(dashesAt).join(' ');
  if (command.trim() === '' && !flags.has('dry-run'))
    throw new UsageError('give the command after --, as in: sssh exec web1 web2 -- uptime');
  if (flags.has('fold') && flags.has('json'))
    throw new UsageError('--fold and --json are different outputs; choose one');
  const job = {
    command,
    commandTimeoutMs: readLimits(flags).timeoutMs,
    terminal: flags.has('tty'),
    sudo: flags.has('sudo'),
    kill: flags.has('kill'),
  };
  const outDir = flags.value('out-dir', parseText);
  const targets = await chooseTargets(flags, operands.slice(0, dashesAt), command || undefined);
  if (flags.has('dry-run')) {
    showTargets(targets, flags.has('json'));
    return 0;
  }

  if (outDir) {
    await makePrivateFolder(outDir);
    collectSpentBuffers();
  }
  const input = flags.has('stdin') ? await spoolStdin() : undefined;
  const fold = flags.has('fold') ? new Fold() : undefined;
  const makeWork = (terminal: Console, stop: AbortSignal): Work => ({
    errand: commandErrand({ ...job, input: input?.open, stop }),
    outputsFor(host) {
      const files = outDir ? [filesIn(outDir, host)] : [];
      if (flags.has('json')) return [...files, jsonRecord(host, terminal)];
      if (fold) return [...files, fold.outputFor(host)];
      return outDir ? files : [prefixedLines(host, terminal)];
    },
    beforeSummary: async () => fold?.print(terminal),
    cutOffNote: job.kill ? undefined : 'A command that is cut off is left to run, unless you give --kill.',
  });
  try {
    const logins = targets.hosts.map(({ login }) => login);
    await checkInput({ ...job, input: input?.open }, logins);
    return await runRound(flags, targets, makeWork);
  } finally {
    await input?.close();
  }
}
