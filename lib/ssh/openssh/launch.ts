import { type ChildProcessWithoutNullStreams, spawn } from 'node:child_process';
import { readFileSync, rmSync } from 'node:fs';
import { PassThrough, type Readable } from 'node:stream';
import { describeError } from '../../diag/errors.ts';
import { channel } from '../../diag/log/channel.ts';
import { track } from '../../diag/resources.ts';
import { abandon, beforeSpawn, ENV_PROGRAM } from '../../proc/child.ts';
import { quoted } from '../../text/printable.ts';
import type { Attempt } from '../attempt.ts';
import type { RunContext } from '../context.ts';
import { keepaliveSeconds, type Login } from '../login.ts';
import { LoginClock } from '../login-clock.ts';
import { NotStarted } from '../transport.ts';
import { hopArguments, onLogin } from './arguments.ts';
import { acceptedAnswers, explainLogin } from './failures.ts';
import { trustSettings } from './trust-settings.ts';
import { asOptions, type Setting } from './values.ts';

/** ssh's own ConnectTimeout gives the better message, so ours comes a little later. */
const DEADLINE_SLACK_MS = 1500;
const MAX_PREAMBLE_BYTES = 64 << 10;
/** Settings that would keep ssh from running our command. Before 8.7 it rejects their names. */
const SESSION_DEFAULTS: Setting[] = [
  ['ForkAfterAuthentication', 'no'],
  ['SessionType', 'default'],
  ['StdinNull', 'no'],
];

/** An OpenSSH that has logged in. */
export interface Launched {
  ssh: ChildProcessWithoutNullStreams;
  /** What follows the login. */
  stdout: Readable;
  stderr: Readable;
  readLog(): string;
  close(): void;
}

export interface Purpose {
  /** ssh's arguments before the host, which win over the user's. */
  first: string[];
  command: string[];
  /** Runs ssh, which is given as its arguments. */
  wrapper?: string[];
}

/** Runs OpenSSH with no terminal, and waits for its login. Rejects with NotStarted. */
export async function launch(attempt: Attempt, purpose: Purpose, context: RunContext): Promise<Launched> {
  const { login, trust, gateway, answerer } = attempt;
  const release = track('child', `ssh to ${login.hop.label}`);
  let ssh: ChildProcessWithoutNullStreams | undefined;
  // ssh's own words go to a file, so that stderr is the command's alone.
  let logFile = '';
  let isClosed = false;
  const close = () => {
    if (isClosed) return;
    isClosed = true;
    if (ssh) abandon(ssh);
    if (logFile) rmSync(logFile, { force: true });
    release();
  };
  try {
    logFile = context.scratch.newPath();
    const readLog = () => readIfPossible(logFile);
    const tries = Number(login.settings.get('connectionattempts')) || 1;
    const clock = new LoginClock((login.timeoutMs + DEADLINE_SLACK_MS) * tries);
    const answer = async (prompt: string, askerPid: number) => {
      // An ssh within a ProxyCommand inherits the askpass, and its host is not the one that the password is for.
      if (answerer && (askerPid === ssh?.pid || login.role !== 'server')) return answerer.answer(prompt);
      throw new NotStarted('unreachable', `its ProxyCommand asks ${quoted(prompt.trim())}, which sssh does not answer`);
    };
    const askpass = answerer && (await context.relay.askpassFor((...asked) => clock.whileAsking(answer(...asked))));
    const mark = `sssh-${crypto.randomUUID()}`;
    const first = [
      ...purpose.first,
      ...['-E', logFile],
      ...asOptions(unattended(login, answerer !== undefined)),
      ...onLogin(login, `echo ${mark}; echo ${mark} >&2`),
    ];
    const proxyCommand = await gateway?.proxyCommand(login);
    // A login that fails pins nothing, or --ask-pass would take the key for one that had been checked.
    const newKeyFile = trust.keys.length === 0 ? context.scratch.newPath() : undefined;
    const args = hopArguments(login, trustSettings(login, trust, context.store, newKeyFile), { first, proxyCommand });
    beforeSpawn();
    // Detached, so that Ctrl-C reaches us alone and we can say what was left running.
    const started = spawn(ENV_PROGRAM, [...(purpose.wrapper ?? []), 'ssh', ...args, ...purpose.command], {
      detached: true,
      env: { ...process.env, ...askpass },
    });
    ssh = started;
    const waitForLogin = async () => {
      const failed = new Promise<never>((_, reject) => started.on('error', reject));
      const ended = new Promise((resolve) => started.on('close', resolve));
      const marks = [started.stdout, started.stderr].map((stream) => stream && splitAt(stream, `${mark}\n`));
      const [out, err] = await Promise.race([Promise.all(marks), failed]);
      if (answerer?.wasAnswered && acceptedAnswers(readLog())) answerer.noteAccepted();
      if (out?.after && err?.after) {
        if (newKeyFile) pinNewKey(newKeyFile, login, context);
        return { stdout: out.after, stderr: err.after };
      }
      await Promise.race([ended, failed]);
      const facts = { wantsPassword: attempt.wantsPassword, wasAnswered: answerer?.wasAnswered === true };
      throw explainLogin({
        login,
        trust,
        log: readLog(),
        stderr: err?.before ?? '',
        status: started.exitCode,
        ...facts,
      });
    };
    started.stdin?.on('error', () => {});
    return { ssh, ...(await clock.limit(waitForLogin, context.stop)), readLog, close };
  } catch (error) {
    close();
    throw NotStarted.from(error);
  }
}

/** The command has started by now, so a failure here must not pass for one of the login. */
function pinNewKey(file: string, { pin, hop }: Login, { store }: RunContext): void {
  try {
    store.pins.addFrom(file, pin);
  } catch (error) {
    channel('ssh').warning(`the host key of ${hop.label} is not pinned: ${describeError(error)}`, { event: 'pin' });
  }
}

function unattended(login: Login, mayAsk: boolean): Setting[] {
  return [
    mayAsk ? ['NumberOfPasswordPrompts', '1'] : ['BatchMode', 'yes'],
    ['ClearAllForwardings', 'yes'],
    ['RemoteCommand', 'none'],
    ['ServerAliveInterval', String(keepaliveSeconds(login))],
    ['LogLevel', 'DEBUG1'],
    ...SESSION_DEFAULTS.filter(([name]) => login.settings.isChosen(name.toLowerCase())),
  ];
}

/** What comes before the mark, and the rest of the stream; no rest if it ends first. */
function splitAt(stream: Readable, mark: string): Promise<{ before: string; after?: Readable }> {
  return new Promise((resolve) => {
    let seen = Buffer.alloc(0);
    const onData = (chunk: Buffer) => {
      seen = Buffer.concat([seen.subarray(-MAX_PREAMBLE_BYTES), chunk]);
      const at = seen.indexOf(mark);
      if (at < 0) return;
      const after = new PassThrough();
      after.write(seen.subarray(at + mark.length));
      resolve({ before: seen.toString('utf8', 0, at), after: stream.off('data', onData).pipe(after) });
    };
    stream.on('data', onData).on('close', () => resolve({ before: seen.toString() }));
  });
}

function readIfPossible(path: string): string {
  try {
    return readFileSync(path, 'utf8');
  } catch {
    return '';
  }
}
