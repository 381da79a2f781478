import type { Readable } from 'node:stream';
import { describeError } from '../diag/errors.ts';
import { Capture } from '../sys/capture.ts';
import { DeadlineError, withDeadline } from '../sys/deadline.ts';
import { formatDuration } from '../text/duration.ts';
import { expiredAtLogin } from './asking/prompts.ts';
import { Sudo, SudoFailed, wantsTerminal } from './asking/sudo.ts';
import type { Login } from './login.ts';
import { FOR_EVER_MS } from './login-clock.ts';
import type { HostOutput, StreamName, TaskEnd } from './results.ts';
import { ProcessTag } from './running/kill.ts';
import { commandLineFor, RUN_BY_LOGIN_SHELL } from './running/script.ts';
import { checkTypeable, getsTerminal, keepEndingInput } from './running/terminal.ts';
import { closeSession, type Exit, type RemoteCommand, type SessionRequest } from './transport.ts';
import type { Errand, StartSession, Task } from './visit.ts';

/** Room for what PAM and sshd say of an expired password. */
const OPENING_BYTES = 1024;
/** For ending a command, once logged in; and then for the end of its own session. */
const [KILL_MS, AFTER_KILL_MS] = [30_000, 5000];

export interface CommandJob {
  command: string;
  /** 0 for none. */
  commandTimeoutMs: number;
  /** Opens a fresh copy of each command's stdin. Without it, stdin is closed. */
  input?: () => Readable;
  /** Gives the command a terminal, whatever RequestTTY says. */
  terminal?: boolean;
  /** Runs it as root. */
  sudo?: boolean;
  /** At the timeout or at `stop`, ends the command and all that it has started. */
  kill?: boolean;
  stop: AbortSignal;
}

/** Throws a UsageError if any of these hosts would get its input altered. */
export async function checkInput(job: Pick<CommandJob, 'input' | 'terminal'>, logins: Login[]): Promise<void> {
  if (job.input && logins.some((login) => hasTerminal(job, login))) await checkTypeable(job.input());
}

export function commandErrand(job: CommandJob): Errand {
  const sudo = job.sudo ? new Sudo(job.stop) : undefined;
  return (login) => new CommandRun(job, login, sudo);
}

function hasTerminal({ terminal, input }: Pick<CommandJob, 'input' | 'terminal'>, login: Login): boolean {
  return getsTerminal(login, { isAskedFor: terminal === true, hasInput: input !== undefined });
}

/** The command on one host. */
class CommandRun implements Task {
  readonly #job: CommandJob;
  readonly #login: Login;
  readonly #sudo: Sudo | undefined;
  /** One for each host, since two of them may be one machine. */
  readonly #tag: ProcessTag | undefined;
  /** Where sshd and sudo speak. */
  readonly #talking: StreamName;

  constructor(job: CommandJob, login: Login, sudo: Sudo | undefined) {
    this.#job = job;
    this.#login = login;
    this.#sudo = sudo;
    this.#tag = job.kill ? new ProcessTag() : undefined;
    this.#talking = hasTerminal(job, login) ? 'stdout' : 'stderr';
  }

  get request(): SessionRequest {
    return { command: this.#commandLine(), wantsTerminal: this.#talking === 'stdout' };
  }

  /** In the end, the login shell always reads the command as it was given. */
  #commandLine(): string {
    const [sudo, tag, { command }] = [this.#sudo, this.#tag, this.#job];
    if (!sudo) return tag ? commandLineFor(tag.runningCommand, command) : command;
    if (!tag) return commandLineFor(sudo.around(RUN_BY_LOGIN_SHELL), command);
    return commandLineFor(`${tag.exporting}; ${sudo.around(tag.runningCommand)}`, command);
  }

  async run(remote: RemoteCommand, output: HostOutput, startSession: StartSession): Promise<TaskEnd> {
    const { commandTimeoutMs, stop } = this.#job;
    try {
      return await withDeadline(this.#finish(remote, output), commandTimeoutMs || FOR_EVER_MS, stop);
    } catch (error) {
      if (!stop.aborted && error instanceof SudoFailed) return endAtSudo(error);
      const mayBeRunning = this.#sudo?.isAtPrompt(remote) !== true;
      if (!stop.aborted && !(error instanceof DeadlineError))
        return { status: 'failed', reason: describeError(error), mayBeRunning };
      const cutOff = { ...this.#cutOff(), mayBeRunning };
      return this.#tag && mayBeRunning ? this.#killed(cutOff, this.#tag, remote, startSession) : cutOff;
    }
  }

  #cutOff(): TaskEnd {
    const { commandTimeoutMs, stop } = this.#job;
    if (stop.aborted) return { status: 'interrupted' };
    return { status: 'timed-out', reason: `not done within ${formatDuration(commandTimeoutMs)}` };
  }

  async #finish(remote: RemoteCommand, output: HostOutput): Promise<TaskEnd> {
    const talking = this.#talking;
    const opening = new Capture(OPENING_BYTES);
    const copy = async (name: StreamName) => {
      for await (const chunk of remote[name]) {
        if (name === talking) opening.add(chunk);
        await output.write(name, chunk);
      }
    };
    await this.#sudo?.admit(remote, talking, this.#login.hop.label);
    feed(remote, this.#job.input?.(), talking === 'stdout');
    await Promise.all([copy('stdout'), copy('stderr')]);
    const end = endOf(await remote.exit);
    const expired = end.exitCode ? expiredAtLogin(opening.bytes().toString()) : undefined;
    return expired ? { ...end, reason: expired } : end;
  }

  async #killed(cutOff: TaskEnd, tag: ProcessTag, remote: RemoteCommand, startSession: StartSession): Promise<TaskEnd> {
    const adding = (words: string) => (cutOff.reason ? `${cutOff.reason}; ${words}` : words);
    try {
      await this.#kill(tag, startSession);
      // Only this shows that the second login came to the same machine, and not before the command had begun.
      const { code, signal } = await withDeadline(remote.exit, AFTER_KILL_MS).catch((): Exit => ({}));
      if (code === undefined && signal === undefined) throw new Error('its session did not end');
      return { ...cutOff, reason: adding('the command was ended'), mayBeRunning: false };
    } catch (error) {
      return { ...cutOff, reason: adding(`cannot end the command: ${describeError(error)}`) };
    }
  }

  async #kill(tag: ProcessTag, startSession: StartSession): Promise<void> {
    const script = 'eval "$1"';
    const command = commandLineFor(this.#sudo?.around(script) ?? script, tag.killing);
    const killer = await startSession({ command, wantsTerminal: this.#talking === 'stdout' });
    const finish = async () => {
      await this.#sudo?.admit(killer, this.#talking, this.#login.hop.label);
      killer.stdout.resume();
      killer.stderr.resume();
      return killer.exit;
    };
    const exit = await withDeadline(finish(), KILL_MS).finally(() => closeSession(killer));
    if (exit.code === 1) throw new Error('a process is left after SIGKILL');
    if (exit.code === 2) throw new Error("that takes Linux's /proc, and awk");
    if (exit.code !== 0) throw new Error(endOf(exit).reason);
  }
}

function endAtSudo(failure: SudoFailed): TaskEnd {
  if (failure.exit) return endOf(failure.exit);
  return { status: 'failed', reason: failure.message + (wantsTerminal(failure) ? '; add --tty' : '') };
}

function endOf({ code, signal, refusal }: Exit): TaskEnd {
  if (refusal) return { status: 'unreachable', reason: refusal };
  if (code === 0) return { status: 'ok', exitCode: 0 };
  if (code !== undefined) return { status: 'failed', exitCode: code, reason: `exit status ${code}` };
  if (signal === undefined) return { status: 'failed', reason: 'the connection was lost', mayBeRunning: true };
  return { status: 'failed', signal: signal || undefined, reason: `ended by ${signal || 'a signal'}` };
}

function feed({ stdin, exit, close }: RemoteCommand, source: Readable | undefined, isTerminal: boolean): void {
  const end = () => (isTerminal ? keepEndingInput(stdin, exit) : stdin.end());
  if (!source) return void end();
  // A command must not take a read error for the end of its input.
  source.on('error', close).on('end', end).pipe(stdin, { end: false });
  void exit.then(() => source.destroy());
}
