import { type ChildProcessByStdio, spawn } from 'node:child_process';
import { createInterface } from 'node:readline';
import type { Readable, Writable } from 'node:stream';
import { Failure } from '../../diag/errors.ts';
import { track } from '../../diag/resources.ts';
import { abandon, beforeSpawn } from '../../proc/child.ts';
import { withDeadline } from '../../sys/deadline.ts';
import { helperPath } from '../../sys/package.ts';
import type { HelperMessage, ProbeAnswer, ProbeRequest, Progress } from './protocol.ts';

const EXIT_WAIT_MS = 150;
/** Its time goes to system calls, so the optimising compiler and a growing young generation would only cost memory. */
const NODE_FLAGS = ['--no-opt', '--max-semi-space-size=1'];

interface Pending {
  onProgress(progress: Progress): void;
  resolve(answer: ProbeAnswer): void;
}

/** What a round needs of a helper. */
export type Helper = Pick<HelperProcess, keyof HelperProcess>;

/** One helper. It shares no descriptor with us but its own pipes, so it can never hold our output open. */
export class HelperProcess {
  readonly threads: number;
  /** Rejects if it cannot start. */
  readonly ready: Promise<void>;
  readonly #child: ChildProcessByStdio<Writable, Readable, null>;
  readonly #death: Promise<void>;
  readonly #pending = new Map<number, Pending>();
  readonly #release: () => void;
  #onDeath = new Set<(error: Error) => void>();
  #failure: Failure | undefined;
  #nextId = 0;
  #ending: Promise<void> | undefined;

  constructor(threads: number, runtimeFolder: string | undefined) {
    this.threads = threads;
    beforeSpawn();
    // io_uring would queue the calls behind one another, and NODE_OPTIONS may name files on a dead mount.
    const inherited = Object.entries(process.env).filter(([name]) =>
      /^(OPSWATCH_(CHECKS|CONTAINER|FAULT)|LD_LIBRARY_PATH)/.test(name),
    );
    const env = { ...Object.fromEntries(inherited), UV_THREADPOOL_SIZE: String(threads), UV_USE_IO_URING: '0' };
    const args = [...NODE_FLAGS, helperPath('probe'), ...(runtimeFolder ? [runtimeFolder] : [])];
    this.#child = spawn(process.execPath, args, { cwd: '/', env, detached: true, stdio: ['pipe', 'pipe', 'ignore'] });
    this.#release = track('child', 'probe helper');
    this.#death = new Promise((resolve) => {
      const died = (cause: unknown) => {
        this.#failure ??= new Failure('the probe helper died', cause);
        for (const reject of this.#onDeath) reject(this.#failure);
        resolve();
      };
      this.#child.on('error', died).on('exit', (status, signal) => died(signal ?? `exit status ${status}`));
    });
    this.ready = new Promise((resolve, reject) => {
      this.#onDeath.add(reject);
      // Out of descriptors, spawn gives a child without streams, and then its error.
      if (!this.#child.stdout) return;
      this.#child.stdin.on('error', () => {});
      createInterface({ input: this.#child.stdout }).on('line', (line) => this.#receive(line, resolve));
    });
    this.ready.catch(() => {});
  }

  get pid(): number | undefined {
    return this.#child.pid;
  }

  get isIdle(): boolean {
    return this.#pending.size === 0 && !this.#failure && !this.#ending;
  }

  /** Rejects if the helper dies, and may never settle. */
  send(request: Omit<ProbeRequest, 'id'>, onProgress: Pending['onProgress']): Promise<ProbeAnswer> {
    return new Promise((resolve, reject) => {
      if (this.#failure) return reject(this.#failure);
      const id = this.#nextId++;
      const answer = (value: ProbeAnswer) => {
        this.#onDeath.delete(reject);
        resolve(value);
      };
      this.#onDeath.add(reject);
      this.#pending.set(id, { onProgress, resolve: answer });
      // Corked, so that a whole round goes in one write.
      this.#child.stdin.cork();
      this.#child.stdin.write(`${JSON.stringify({ id, ...request })}\n`);
      process.nextTick(() => this.#child.stdin.uncork());
    });
  }

  /** Waits only a moment: the kernel may not let it die. */
  end(): Promise<void> {
    this.#ending ??= (async () => {
      // At the end of its input it notes what is outstanding, then kills itself.
      this.#child.stdin?.end();
      await withDeadline(this.#death, EXIT_WAIT_MS).catch(() => {});
      abandon(this.#child);
      this.#release();
    })();
    return this.#ending;
  }

  #receive(line: string, onReady: () => void): void {
    // A kill can cut the last line short.
    if (!line.endsWith('}')) return;
    const message: HelperMessage = JSON.parse(line);
    if ('ready' in message) {
      onReady();
    } else if ('answer' in message) {
      this.#pending.get(message.id)?.resolve(message.answer);
      this.#pending.delete(message.id);
    } else {
      this.#pending.get(message.id)?.onProgress(message.progress);
    }
  }
}
