import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { errorCode, Failure } from '../diag/errors.ts';
import { beforeSpawn } from '../proc/child.ts';
import { ifVisible } from '../proc/procfs.ts';
import { readStat } from '../proc/stat.ts';
import { shellQuote } from '../text/shell-words.ts';
import { type Extras, onLogin, sshArguments } from './openssh-arguments.ts';
import { type Route, type SshPolicy, setsAny } from './route.ts';

export const SSH_FAILED = 255;
const PASSED_SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP', 'SIGQUIT'] as const;

export interface SessionEnd {
  status: number | null;
  signal: NodeJS.Signals | null;
  /** Set when ssh never logged in. */
  failedHop: 'bastion' | 'target' | undefined;
}

/** Runs OpenSSH on our own terminal, stdin and stdout. */
export async function runSession(route: Route, policy: SshPolicy, command: string[]): Promise<SessionEnd> {
  // ssh exits 255 for every failure, so each hop leaves a mark once it has logged in.
  const canMark = !setsAny(policy.options, '-S', '-O', '-G', 'controlpath', 'localcommand', 'permitlocalcommand');
  const marks = canMark ? makeScratchFolder() : undefined;
  const mark = (hop: string) => marks && onLogin(`true >${shellQuote(join(marks, hop))}`);
  const extras: Extras = { target: mark('target') || [], bastion: mark('bastion') || [] };
  try {
    const [status, signal] = await runAttached([...sshArguments(route, policy, extras), ...command]);
    const hops = [...(route.bastion ? (['bastion'] as const) : []), 'target' as const];
    return {
      status,
      signal,
      failedHop: status === SSH_FAILED && marks ? hops.find((hop) => !existsSync(join(marks, hop))) : undefined,
    };
  } finally {
    if (marks) rmSync(marks, { recursive: true, force: true });
  }
}

function makeScratchFolder(): string | undefined {
  try {
    return mkdtempSync(join(tmpdir(), 'sssh-'));
  } catch {
    return undefined;
  }
}

async function runAttached(args: string[]): Promise<[status: number | null, signal: NodeJS.Signals | null]> {
  const listeners: [NodeJS.Signals, () => void][] = [];
  try {
    beforeSpawn();
    const ssh = spawn('ssh', args, { stdio: 'inherit' });
    // At the ~^Z escape ssh stops only itself, and the shell is waiting for us.
    const followStop = () =>
      ssh.pid && ifVisible(() => readStat(ssh.pid ?? 0))?.state === 'T' && process.kill(process.pid, 'SIGTSTP');
    listeners.push(
      ['SIGCHLD', followStop],
      ...PASSED_SIGNALS.map((name): (typeof listeners)[number] => [name, () => ssh.kill(name)]),
    );
    for (const [name, listener] of listeners) process.on(name, listener);
    const [status, signal] = await once(ssh, 'exit');
    return [status, signal];
  } catch (error) {
    throw errorCode(error) === 'ENOENT'
      ? new Failure('ssh is not installed; install the OpenSSH client')
      : new Failure('cannot run ssh', error);
  } finally {
    for (const [name, listener] of listeners) process.off(name, listener);
  }
}
