import { writeSync } from 'node:fs';
import { describeError, errorCode, Failure, UsageError } from '../diag/errors.ts';
import { isJournal } from '../diag/log/console.ts';
import { drainLog } from '../diag/log/routing.ts';
import { startLogging } from '../diag/log/setup.ts';
import { startUp } from '../diag/phases.ts';
import { resourceFaults } from '../diag/resources.ts';
import { redact } from '../diag/secrets.ts';
import { withDeadline } from '../sys/deadline.ts';
import { exitNow } from '../sys/exit.ts';
import { packageVersion } from '../sys/package.ts';
import { printable } from '../text/printable.ts';
import { COMPLETION_COMMAND, type ProgramDefinition } from './definition.ts';
import type { Invocation } from './invocation.ts';
import { print } from './output.ts';
import { parseCommandLine } from './parse.ts';

export type CommandHandler = (invocation: Invocation) => Promise<number>;
/** By command name. Each loads its code only when it is the one to run. */
export type CommandLoaders = Record<string, () => Promise<{ run: CommandHandler }>>;

const LOG_DRAIN_MS = 500;
/** sysexits' EX_SOFTWARE: the resource tracker found a bug. */
const RESOURCE_FAULT_STATUS = 70;

/** Runs a command and exits with its status. Whatever goes wrong is one line on stderr. */
export async function runProgram(program: ProgramDefinition, loaders: CommandLoaders): Promise<never> {
  const fail = (error: unknown) => {
    complain(program, describeError(error));
    print(program.failureOutput?.(process.argv.slice(2), printable(redact(describeError(error)))) ?? '');
    return error instanceof UsageError ? program.usageStatus : program.failureStatus;
  };
  process.on('uncaughtException', (error) => exitNow(fail(new Failure('internal error', error))));
  let outputError: unknown;
  process.stdout.on('error', (error) => {
    // A reader that has seen enough, such as head, is no failure.
    if (errorCode(error) !== 'EPIPE') outputError ??= error;
  });

  let status = await dispatch(program, loaders).catch(fail);
  await new Promise((resolve) => process.stdout.write('', () => setImmediate(resolve)));
  if (outputError) status = fail(new Failure('cannot write the output', outputError));
  await withDeadline(drainLog(), LOG_DRAIN_MS).catch(() => {});
  for (const fault of resourceFaults()) {
    complain(program, `resource fault: ${fault}`);
    status = RESOURCE_FAULT_STATUS;
  }
  exitNow(status);
}

async function dispatch(program: ProgramDefinition, loaders: CommandLoaders): Promise<number> {
  startUp.end('node');
  const args = process.argv.slice(2);
  if (args[0] === '--complete') {
    print(await (await import('./completion.ts')).complete(program, args.slice(1)));
    return 0;
  }
  const invocation = parseCommandLine(program, args);
  const { command, operands } = invocation;
  const load = loaders[command.name];
  if (invocation.has('version')) {
    print(`${program.name} ${packageVersion()}`);
    return 0;
  }
  if (command === COMPLETION_COMMAND && !invocation.has('help')) {
    print((await import('./completion.ts')).completionScript(program.name, operands[0] ?? 'bash'));
    return 0;
  }
  if (invocation.has('help') || !load) {
    const { formatHelp } = await import('./help.ts');
    const topic = command.name === 'help' ? parseCommandLine(program, [...operands, '--help']).command : command;
    print(await formatHelp(program, topic));
    return 0;
  }
  startLogging({ debug: invocation.has('debug'), json: invocation.has('json') });
  startUp.end('flags');
  const { run } = await load();
  startUp.end('code');
  return run(invocation);
}

function complain(program: ProgramDefinition, message: string): void {
  try {
    writeSync(2, `${isJournal() ? '<3>' : ''}${program.name}: ${printable(redact(message))}\n`);
  } catch {
    // stderr is closed or full; the exit status still tells.
  }
}
