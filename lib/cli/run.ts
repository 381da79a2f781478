import { writeSync } from 'node:fs';
import { checkLevel } from '../diag/contracts.ts';
import { describeError, errorCode, Failure, UsageError } from '../diag/errors.ts';
import { isJournal } from '../diag/log/console.ts';
import { drainLog } from '../diag/log/routing.ts';
import { startUp } from '../diag/phases.ts';
import { resourceFaults } from '../diag/resources.ts';
import { redact } from '../diag/secrets.ts';
import { withDeadline } from '../sys/deadline.ts';
import { exitNow } from '../sys/exit.ts';
import { packageVersion } from '../sys/package.ts';
import { printable } from '../text/printable.ts';
import { COMPLETION_COMMAND, type ProgramDefinition } from './definition.ts';
import type { Invocation } from './invocation.ts';
import { startLogging, wantsBacktrace } from './logging.ts';
import { print } from './output.ts';
import { parseCommandLine } from './parse.ts';

export type CommandHandler = (invocation: Invocation) => Promise<number>;
/** By command name. Each loads its code only when it is the one to run. */
export type CommandLoaders = Record<string, () => Promise<{ run: CommandHandler }>>;

const CHANNELS = ['reap', 'nfs', 'ssh', 'service', 'net', 'proc', 'diag'];
const LOG_DRAIN_MS = 500;
/** sysexits' EX_SOFTWARE: the resource tracker found a bug. */
const RESOURCE_FAULT_STATUS = 70;

/** Runs a command and exits with its status. Whatever goes wrong is one line on stderr. */
export async function runProgram(program: ProgramDefinition, loaders: CommandLoaders): Promise<never> {
  let crashing: Promise<never> | undefined;
  process.on('uncaughtException', (error) => (crashing ??= crash(program, error)));
  let outputError: unknown;
  process.stdout.on('error', (error) => {
    // A reader that has seen enough, such as head, is no failure.
    if (errorCode(error) !== 'EPIPE') outputError ??= error;
  });

  let status = await dispatch(program, loaders).catch((error) => {
    const isForeseen =
      error instanceof UsageError || error instanceof Failure || (error as NodeJS.ErrnoException)?.syscall;
    return isForeseen ? fail(program, error) : (crashing ??= crash(program, error));
  });
  await flushed(process.stdout);
  if (outputError) status = fail(program, new Failure('cannot write the output', outputError));
  await withDeadline(drainLog(), LOG_DRAIN_MS).catch(() => {});
  for (const fault of resourceFaults()) {
    complain(program, `resource fault: ${(await import('../diag/crash-report.ts')).withSourceLocations(fault)}`);
    status = RESOURCE_FAULT_STATUS;
  }
  return crashing ?? exitNow(status);
}

async function dispatch(program: ProgramDefinition, loaders: CommandLoaders): Promise<number> {
  startUp.end('node');
  const args = process.argv.slice(2);
  if (args[0] === '--complete') {
    print(await (await import('./completion.ts')).complete(program, args.slice(1)));
    return 0;
  }
  const invocation = parseCommandLine(program, args);
  const load = loaders[invocation.command.name];
  if (!load || invocation.has('help') || invocation.has('version')) {
    print(await describeProgram(program, invocation));
    return 0;
  }
  if ((process.env.OPSWATCH_CHECKS || checkLevel) !== checkLevel)
    throw new UsageError('OPSWATCH_CHECKS must be alpha, beta or release');
  // These run beside a daemon, in its environment, and must not write over its log files.
  const spec = ['recorder', 'check-config'].includes(invocation.command.name) ? '' : undefined;
  await startLogging({
    spec,
    debug: invocation.has('debug'),
    json: invocation.has('json'),
    ident: program.name,
    channels: CHANNELS,
  });
  startUp.end('flags');
  const { run } = await load();
  startUp.end('code');
  return run(invocation);
}

async function describeProgram(program: ProgramDefinition, invocation: Invocation): Promise<string> {
  const { command, operands } = invocation;
  if (invocation.has('version')) return `${program.name} ${packageVersion()}`;
  if (command === COMPLETION_COMMAND && !invocation.has('help')) {
    return (await import('./completion.ts')).completionScript(program.name, operands[0] ?? 'bash');
  }
  const topic = command.name === 'help' ? parseCommandLine(program, [...operands, '--help']).command : command;
  return (await import('./help.ts')).formatHelp(program, topic);
}

function fail(program: ProgramDefinition, error: unknown): number {
  complain(program, describeError(error));
  print(program.failureOutput?.(process.argv.slice(2), printable(redact(describeError(error)))) ?? '');
  return error instanceof UsageError ? program.usageStatus : program.failureStatus;
}

async function crash(program: ProgramDefinition, error: unknown): Promise<never> {
  try {
    const { withSourceLocations, writeBacktrace } = await import('../diag/crash-report.ts');
    let pointer = 'OPSWATCH_BACKTRACE=1 would write a report';
    try {
      if (wantsBacktrace()) pointer = `report in ${writeBacktrace(`${program.name} ${packageVersion()}`, error)}`;
    } catch (reportError) {
      pointer = describeError(reportError);
    }
    fail(program, new Failure(`internal error: ${withSourceLocations(describeError(error))} (${pointer})`));
    await withDeadline(drainLog(), LOG_DRAIN_MS);
  } finally {
    exitNow(program.failureStatus);
  }
}

function flushed(stream: NodeJS.WriteStream): Promise<void> {
  // The error of a failed write comes a turn after its callback.
  return new Promise((resolve) => stream.write('', () => setImmediate(resolve)));
}

function complain(program: ProgramDefinition, message: string): void {
  try {
    writeSync(2, `${isJournal() ? '<3>' : ''}${program.name}: ${printable(redact(message))}\n`);
  } catch {
    // stderr is closed or full; the exit status still tells.
  }
}
