import { type ChildProcessWithoutNullStreams, spawn } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { PassThrough, type Readable } from 'node:stream';
import { describeError } from '../diag/errors.ts';
import { track } from '../diag/resources.ts';
import { abandon, beforeSpawn, ENV_PROGRAM, runTool } from '../proc/child.ts';
import { DeadlineError, withDeadline } from '../sys/deadline.ts';
import { SSH_FAILED } from './interactive.ts';
import { asOptions, bastionArguments, onLogin, pathValue, sshArguments } from './openssh-arguments.ts';
import { retryUnstarted } from './retry.ts';
import { describeHop, type Hop, type Route, type SshPolicy } from './route.ts';
import { KEY_CHANGED, NotStarted, type RemoteCommand, type Transport } from './transport.ts';

const UNATTENDED = asOptions([
  ['BatchMode', 'yes'],
  ['ClearAllForwardings', 'yes'],
  ['RemoteCommand', 'none'],
  ['ForkAfterAuthentication', 'no'],
  ['ServerAliveInterval', '15'],
  ['LogLevel', 'INFO'],
]);
/** ssh exits 255 both when the command does and when the line drops. Only its debug log tells which. */
const TELLS_EXIT_STATUS = asOptions([['LogLevel', 'DEBUG1']]);
/** If we are killed, the shared connection ends by itself this long after its last use. */
const MASTER_IDLE_SECONDS = '60';
/** ssh's own ConnectTimeout gives the better message, so ours comes a little later. */
const DEADLINE_SLACK_MS = 1500;

/** A process for each host. Those behind the bastion share one connection to it. */
export class OpenSshTransport implements Transport {
  readonly #policy: SshPolicy;
  readonly #folder = mkdtempSync(join(tmpdir(), 'sssh-'));
  readonly #masters = new Map<Hop, Promise<string[]>>();
  readonly #loggedIn = `sssh-${crypto.randomUUID()}\n`;
  #files = 0;

  constructor(policy: SshPolicy) {
    this.#policy = policy;
  }

  async start(
    route: Route,
    command: string,
    input: (() => Readable) | undefined,
    stop: AbortSignal,
  ): Promise<RemoteCommand> {
    const shared = route.bastion ? await this.#master(route.bastion, stop) : [];
    // ssh's own words go to a file, so that stderr is the command's alone.
    const logFile = this.#newPath();
    const quiet = ['-E', logFile, ...UNATTENDED];
    const extras = {
      target: ['-T', ...TELLS_EXIT_STATUS, ...quiet, ...onLogin(`echo ${this.#loggedIn.trim()}`)],
      bastion: [...quiet, ...shared],
    };
    let ssh: ChildProcessWithoutNullStreams | undefined;
    const release = track('child', `ssh to ${route.target.label}`);
    const close = () => {
      if (ssh) abandon(ssh);
      rmSync(logFile, { force: true });
      release();
    };
    try {
      beforeSpawn();
      // Detached, so that Ctrl-C reaches us alone and we can say what was left running.
      ssh = spawn(ENV_PROGRAM, ['ssh', ...sshArguments(route, this.#policy, extras), command], { detached: true });
      const stdout = await withDeadline(this.#afterLogin(ssh), this.#policy.connectTimeoutMs + DEADLINE_SLACK_MS, stop);
      if (!stdout) throw explain(readLog(logFile), route.target, ssh.exitCode);
      return { stdout, stderr: ssh.stderr.pipe(new PassThrough()), exit: feed(ssh, input, logFile), close };
    } catch (error) {
      close();
      throw error instanceof NotStarted ? error : new NotStarted('unreachable', describeError(error));
    }
  }

  async close(): Promise<void> {
    for (const [bastion, starting] of this.#masters) {
      const shared = await starting.catch(() => undefined);
      if (shared)
        await runTool('ssh', ['-O', 'exit', ...shared, ...bastionArguments(bastion, this.#policy)], {
          deadlineMs: 2000,
        }).catch(() => {});
    }
    rmSync(this.#folder, { recursive: true, force: true });
  }

  /** The command's stdout, once ssh has printed our mark; undefined if it exits first. */
  #afterLogin(ssh: ChildProcessWithoutNullStreams): Promise<Readable | undefined> {
    return new Promise((resolve, reject) => {
      let seen = Buffer.alloc(0);
      const onData = (chunk: Buffer) => {
        seen = Buffer.concat([seen, chunk]);
        const at = seen.indexOf(this.#loggedIn);
        if (at < 0) return;
        const output = new PassThrough();
        output.write(seen.subarray(at + this.#loggedIn.length));
        resolve(ssh.stdout.off('data', onData).pipe(output));
      };
      ssh.on('error', reject).on('close', () => resolve(undefined));
      ssh.stdout?.on('data', onData);
    });
  }

  #master(bastion: Hop, stop: AbortSignal): Promise<string[]> {
    const open = async () => {
      const logFile = this.#newPath();
      const shared = asOptions([['ControlPath', pathValue(this.#newPath())]]);
      const master = [
        '-f',
        '-N',
        '-E',
        logFile,
        ...shared,
        ...asOptions([
          ['ControlMaster', 'yes'],
          ['ControlPersist', MASTER_IDLE_SECONDS],
        ]),
        ...UNATTENDED,
      ];
      const deadlineMs = this.#policy.connectTimeoutMs + DEADLINE_SLACK_MS;
      const { status, timedOut } = await runTool('ssh', [...master, ...bastionArguments(bastion, this.#policy)], {
        deadlineMs,
        signal: stop,
      });
      if (status !== 0) throw timedOut ? new DeadlineError(deadlineMs) : explain(readLog(logFile), bastion, status);
      return [...shared, ...asOptions([['ControlMaster', 'no']])];
    };
    const blame = (error: unknown) =>
      (error instanceof NotStarted ? error : new NotStarted('unreachable', describeError(error))).atBastion(
        describeHop(bastion),
      );
    const starting =
      this.#masters.get(bastion) ?? retryUnstarted(open, stop).catch((error) => Promise.reject(blame(error)));
    this.#masters.set(bastion, starting);
    return starting;
  }

  #newPath(): string {
    return join(this.#folder, String(this.#files++));
  }
}

function feed(
  ssh: ChildProcessWithoutNullStreams,
  input: (() => Readable) | undefined,
  logFile: string,
): RemoteCommand['exit'] {
  const source = input?.().on('error', () => ssh.kill('SIGKILL'));
  ssh.stdin.on('error', () => {});
  if (source) source.pipe(ssh.stdin);
  else ssh.stdin.end();
  return new Promise((resolve) => {
    const settle = () => {
      source?.destroy();
      const wasCutOff = ssh.exitCode === SSH_FAILED && !readLog(logFile).includes(`Exit status ${SSH_FAILED}`);
      resolve({ code: wasCutOff ? undefined : (ssh.exitCode ?? undefined) });
    };
    if (ssh.exitCode !== null || ssh.signalCode !== null) settle();
    else ssh.on('exit', settle);
  });
}

function readLog(path: string): string {
  try {
    return readFileSync(path, 'utf8');
  } catch {
    return '';
  }
}

function explain(log: string, hop: Hop, status: number | null | undefined): NotStarted {
  if (status === 127) return new NotStarted('unreachable', 'ssh is not installed');
  if (log.includes('IDENTIFICATION HAS CHANGED')) return new NotStarted('untrusted', `${KEY_CHANGED} ${hop.label}`);
  if (log.includes('Host key verification failed')) return new NotStarted('untrusted', 'its host key is not known');
  const lines = log.split(/\r?\n/).filter((line) => line && !/^(Warning: Permanently added|debug)/.test(line));
  if (/stdio forwarding failed|forwarding request failed/i.test(log))
    return new NotStarted('unreachable', 'the bastion cannot reach it');
  return new NotStarted(
    'unreachable',
    lines.at(-1) ?? `ssh exited ${status}`,
    /exchange_identification/.test(lines.join()),
  );
}
