import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { errorCode, Failure } from '../../diag/errors.ts';
import { beforeSpawn, runTool } from '../../proc/child.ts';
import { ifVisible } from '../../proc/procfs.ts';
import { readStat } from '../../proc/stat.ts';
import { shellQuote } from '../../text/shell-words.ts';
import { chainOf, type Login } from '../login.ts';
import { setsAny } from '../route.ts';
import { ScratchFolder } from '../scratch-folder.ts';
import { refusesNewKeys } from '../trust/decide.ts';
import type { TrustStore } from '../trust/store.ts';
import { chainArguments, type Extras, onLogin } from './arguments.ts';
import { SSH_FAILED } from './failures.ts';
import { Master } from './master.ts';

const PASSED_SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP', 'SIGQUIT'] as const;

export interface SessionEnd {
  status: number | null;
  signal: NodeJS.Signals | null;
  /** Set when ssh never logged in. */
  failedHop: Login | undefined;
}

/** Runs OpenSSH on our own terminal, stdin and stdout. */
export async function runSession(login: Login, store: TrustStore, command: string[]): Promise<SessionEnd> {
  const scratch = new ScratchFolder();
  try {
    const extras = new Map<Login, Extras>();
    const marks = new Map<Login, string>();
    // ssh exits 255 for every failure, so each hop leaves a mark once it has logged in.
    const canMark = !setsAny(login.options, '-S', '-O', '-G', 'controlpath');
    for (const hop of chainOf(login).reverse()) {
      const mark = canMark ? pathIfPossible(scratch) : undefined;
      if (mark) marks.set(hop, mark);
      const master = hop.via && (await Master.findOpen(hop.via));
      const first = mark ? onLogin(hop, `true >${shellQuote(mark)}`) : [];
      extras.set(hop, { first, proxyCommand: await master?.proxyCommand(hop) });
      if (master) break;
    }
    const args = chainArguments(login, store, (hop) => extras.get(hop) ?? {});
    const mayPinUnseen = mayPinWithoutAsking(login, store);
    const [status, signal] = await runAttached([...args, ...command]);
    // A login that fails pins nothing, or --ask-pass would take the key for one that had been checked.
    const mark = marks.get(login);
    if (mayPinUnseen && mark && !existsSync(mark) && (status === SSH_FAILED || signal)) await store.pins.forget(login);
    const unmarked = [...marks].findLast(([, mark]) => !existsSync(mark))?.[0];
    return { status, signal, failedHop: status === SSH_FAILED ? unmarked : undefined };
  } finally {
    scratch.remove();
  }
}

function mayPinWithoutAsking(login: Login, store: TrustStore): boolean {
  const { keys, checking } = store.trustOf(login);
  return keys.length === 0 && !refusesNewKeys(checking);
}

function pathIfPossible(scratch: ScratchFolder): string | undefined {
  try {
    return scratch.newPath();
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
    const followStop = async () => {
      if (ssh.exitCode === null && ssh.pid && (await isStopped(ssh.pid))) process.kill(process.pid, 'SIGTSTP');
    };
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

let isAskingPs = false;

async function isStopped(pid: number): Promise<boolean> {
  if (existsSync('/proc/self/stat')) return ifVisible(() => readStat(pid))?.state === 'T';
  // The end of ps is a SIGCHLD too, and must not start another.
  if (isAskingPs) return false;
  isAskingPs = true;
  const result = await runTool('ps', ['-o', 'stat=', '-p', String(pid)], { deadlineMs: 2000 }).catch(() => undefined);
  await new Promise(setImmediate);
  isAskingPs = false;
  return result?.stdout.trim().startsWith('T') === true;
}
