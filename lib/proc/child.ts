import { type ChildProcess, spawn } from 'node:child_process';
import type { Readable } from 'node:stream';
import { Failure } from '../diag/errors.ts';
import { faultPoint } from '../diag/faults.ts';
import { track } from '../diag/resources.ts';
import { Capture } from '../sys/capture.ts';
import { DeadlineError, SLOW_HOST_MS } from '../sys/deadline.ts';
import { readStat } from './stat.ts';

export interface ChildOptions {
  deadlineMs: number;
  /** How much longer it gets for as long as it only lacks a CPU, and is not stuck on anything. */
  overtimeMs?: number;
  /** Run it with these ids, and no other groups. */
  user?: { uid: number; gid: number };
  env?: NodeJS.ProcessEnv;
  /** For each stream. More is read and dropped. */
  maxOutputBytes?: number;
  signal?: AbortSignal;
  onStart?: (pid: number) => void;
}

export interface ChildResult {
  /** Undefined when a signal ended it, or we stopped waiting. */
  status: number | undefined;
  stdout: string;
  stderr: string;
  timedOut: boolean;
  truncated: boolean;
}

/** `spawn` searches PATH while the parent waits, and hangs on a dead mount there. `env` searches in the child. */
export const ENV_PROGRAM = '/usr/bin/env';
const SYSTEM_PATH = '/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin';
/** How long output may trail the exit, when something that the child started keeps the pipe open. */
const OUTPUT_GRACE_MS = 100;
const OVERTIME_STEP_MS = 250;

export const beforeSpawn = faultPoint('child.spawn', ['EAGAIN', 'ENOMEM', 'EMFILE']);

/** Runs a system tool in the C locale, with no shell. */
export function runTool(tool: string, args: string[], options: ChildOptions): Promise<ChildResult> {
  // cron's PATH has no sbin folders.
  const PATH = [process.env.PATH, SYSTEM_PATH].filter(Boolean).join(':');
  const env = { PATH, LC_ALL: 'C', ...options.env };
  return runChild(ENV_PROGRAM, [tool, ...args], { overtimeMs: SLOW_HOST_MS, ...options, env });
}

/** The whole output of a tool that must succeed. */
export async function readTool(tool: string, args: string[], options: ChildOptions): Promise<string> {
  return outputOf(tool, await runTool(tool, args, options), options.deadlineMs);
}

export function outputOf(name: string, result: ChildResult, deadlineMs: number): string {
  if (result.timedOut) throw new Failure(`${name} failed`, new DeadlineError(deadlineMs));
  if (result.status === 127) throw new Failure(`${name} is not installed`);
  if (result.status !== 0) {
    throw new Failure(
      `${name} failed`,
      result.stderr.trim().split('\n')[0] || `exit status ${result.status ?? 'none'}`,
    );
  }
  if (result.truncated) throw new Failure(`${name} printed more than can be read`);
  return result.stdout;
}

/**
 * Runs a program in a session of its own. At the deadline its whole group is killed and the
 * result comes at once, even if the kernel will not let it die. Rejects only if it cannot start.
 */
export function runChild(path: string, args: string[], options: ChildOptions): Promise<ChildResult> {
  return new Promise((resolve, reject) => {
    beforeSpawn();
    // Another user could read our environment in their own process.
    const env = { ...(options.user ? {} : process.env), NOTIFY_SOCKET: undefined, ...options.env };
    const child = spawn(path, args, { env, ...options.user, detached: true, stdio: ['ignore', 'pipe', 'pipe'] });
    child.on('error', reject);
    if (child.pid === undefined) return;
    options.onStart?.(child.pid);

    const release = track('child', args[0] ?? path);
    const stdout = collect(child.stdout, options.maxOutputBytes);
    const stderr = collect(child.stderr, options.maxOutputBytes);
    let finished = false;
    const finish = (timedOut: boolean) => {
      if (finished) return;
      finished = true;
      clearTimeout(timer);
      options.signal?.removeEventListener('abort', abort);
      abandon(child);
      release();
      const truncated = stdout.isCut || stderr.isCut;
      resolve({
        status: child.exitCode ?? undefined,
        stdout: stdout.bytes().toString(),
        stderr: stderr.bytes().toString(),
        timedOut,
        truncated,
      });
    };
    const abort = () => finish(false);
    // Timers run before I/O: after a busy spell, let output and an exit that already happened arrive.
    const soon = (ms: number, step: () => void) => setTimeout(() => setImmediate(step), ms);
    const expire = (overtimeMs: number) => {
      if (finished || child.exitCode !== null || child.signalCode !== null) return;
      if (overtimeMs <= 0 || isBlocked(child)) finish(true);
      else timer = soon(OVERTIME_STEP_MS, () => expire(overtimeMs - OVERTIME_STEP_MS));
    };
    let timer = soon(options.deadlineMs, () => expire(options.overtimeMs ?? 0));
    child.on('close', () => finish(false));
    child.on('exit', () => {
      clearTimeout(timer);
      if (!finished) timer = soon(OUTPUT_GRACE_MS, () => finish(false));
    });
    if (options.signal?.aborted) abort();
    else options.signal?.addEventListener('abort', abort);
  });
}

/** Kills the group of a detached child that still runs, and lets go of it without waiting. */
export function abandon(child: ChildProcess): void {
  if (child.pid !== undefined && child.exitCode === null && child.signalCode === null) {
    try {
      // Until we reap the child, its pid cannot name any other group.
      process.kill(-child.pid, 'SIGKILL');
    } catch {
      // It has just exited, or now runs as another user.
    }
  }
  for (const stream of child.stdio) stream?.destroy();
  child.unref();
}

/** proc_pid_stat(5): R is running or waiting for a CPU, and Z has exited. */
function isBlocked({ pid }: ChildProcess): boolean {
  try {
    const state = pid && readStat(pid)?.state;
    return state !== 'R' && state !== 'Z';
  } catch {
    return true;
  }
}

function collect(stream: Readable, maxBytes = 64 * 1024): Capture {
  const capture = new Capture(maxBytes);
  stream.on('error', () => {}).on('data', (chunk: Buffer) => capture.add(chunk));
  return capture;
}
