import { describeError, Failure } from '../../diag/errors.ts';
import { Sudo, SudoFailed, wantsTerminal } from '../../ssh/asking/sudo.ts';
import { identityOf, type Login } from '../../ssh/login.ts';
import { FOR_EVER_MS } from '../../ssh/login-clock.ts';
import type { HostOutput, TaskEnd } from '../../ssh/results.ts';
import { SftpAsRoot } from '../../ssh/sftp/as-root.ts';
import { SessionEnded, Sftp } from '../../ssh/sftp/client.ts';
import type { RemoteCommand, SessionRequest } from '../../ssh/transport.ts';
import type { Errand, StartSession, Task } from '../../ssh/visit.ts';
import { DeadlineError, withDeadline } from '../../sys/deadline.ts';
import { Slots } from '../../sys/slots.ts';
import { formatDuration } from '../../text/duration.ts';
import { plural, printable } from '../../text/printable.ts';
import { formatSize } from '../../text/size.ts';
import { RemoteShell } from './remote-shell.ts';
import { inParallel, type Transfer, widthFor } from './transfer.ts';

/** For each host: ssh's own window (CHAN_SES_WINDOW_DEFAULT in channels.h). Reads may ask for twice as much. */
const BYTES_UNDER_WAY = 2 << 20;
/** For removing what is half written. */
const CLEAN_UP_MS = 2000;

export interface CopyJob {
  copy(transfer: Transfer): Promise<void>;
  /** 0 for none. */
  timeoutMs: number;
  sudo: boolean;
  preserves: boolean;
  hostsAtOnce: number;
  onBytes(count: number): void;
  stop: AbortSignal;
}

export function copyErrand(job: CopyJob): Errand {
  const sudo = job.sudo ? new Sudo(job.stop) : undefined;
  return (login) => new CopyRun(job, login, sudo);
}

/** The copy on one host. */
class CopyRun implements Task {
  readonly request: SessionRequest;
  readonly #job: CopyJob;
  readonly #login: Login;
  readonly #sudo: Sudo | undefined;
  readonly #asRoot: SftpAsRoot | undefined;
  readonly #toSeeThrough = new Set<Promise<void>>();
  #files = 0;
  #bytes = 0;
  #isCalledOff = false;

  constructor(job: CopyJob, login: Login, sudo: Sudo | undefined) {
    this.#job = job;
    this.#login = login;
    this.#sudo = sudo;
    this.#asRoot = sudo && new SftpAsRoot(sudo);
    this.request = this.#asRoot?.request ?? { command: 'sftp', isSubsystem: true };
  }

  async run(remote: RemoteCommand, output: HostOutput, startSession: StartSession): Promise<TaskEnd> {
    const { timeoutMs, stop } = this.#job;
    const shell = new RemoteShell(startSession, this.#sudo, this.#login.hop.label);
    const copying = this.#copy(remote, shell, output);
    try {
      await withDeadline(copying, timeoutMs || FOR_EVER_MS, stop);
      await output.write('stdout', Buffer.from(`${plural(this.#files, 'file')}, ${formatSize(this.#bytes)}\n`));
      return { status: 'ok', exitCode: 0 };
    } catch (error) {
      this.#isCalledOff = true;
      const cleanUp = () => withDeadline(copying, CLEAN_UP_MS).catch(() => {});
      await cleanUp();
      // If the server has stopped answering, this fails what waits on it, so that our own files are still removed.
      remote.stdout.destroy();
      await cleanUp();
      await Promise.allSettled(this.#toSeeThrough);
      return await this.#explain(error, remote);
    } finally {
      shell.close();
    }
  }

  async #copy(remote: RemoteCommand, shell: RemoteShell, output: HostOutput): Promise<void> {
    await this.#asRoot?.start(remote, this.#login.hop.label);
    remote.stderr.resume();
    const sftp = new Sftp(remote);
    await sftp.start();
    const mostChunks = Math.floor(BYTES_UNDER_WAY / sftp.chunkBytes);
    const slots = new Slots('chunk', mostChunks);
    await this.#job.copy({
      sftp,
      shell,
      label: this.#login.hop.label,
      identity: identityOf(this.#login),
      preserves: this.#job.preserves,
      width: widthFor(this.#job.hostsAtOnce),
      inChunks: (size, step) =>
        inParallel(Math.min(mostChunks, 1 + Math.floor(size / sftp.chunkBytes)), () => slots.run(step)),
      checkGoingOn: () => {
        if (this.#isCalledOff) throw new Failure('called off');
      },
      seeThrough: (work) => {
        this.#toSeeThrough.add(work);
        return work.finally(() => this.#toSeeThrough.delete(work));
      },
      countBytes: (count) => {
        this.#bytes += count;
        this.#job.onBytes(count);
      },
      countFile: () => void this.#files++,
      note: (text) => output.write('stderr', Buffer.from(`${printable(text)}\n`)),
    });
  }

  async #explain(error: unknown, { exit }: RemoteCommand): Promise<TaskEnd> {
    const failed = (reason: string): TaskEnd => ({ status: 'failed', reason });
    if (this.#job.stop.aborted) return { status: 'interrupted' };
    if (error instanceof DeadlineError)
      return { status: 'timed-out', reason: `not done within ${formatDuration(this.#job.timeoutMs)}` };
    if (error instanceof SudoFailed && wantsTerminal(error))
      return failed(`${error.message}; a copy cannot have one, so lift requiretty for this user`);
    const hasEnded = error instanceof SessionEnded || (error instanceof SudoFailed && error.exit);
    if (!hasEnded) return failed(describeError(error));

    const { code, refusal } = (await withDeadline(exit, CLEAN_UP_MS).catch(() => undefined)) ?? {};
    if (refusal) return { status: 'unreachable', reason: refusal };
    if (code === undefined) return failed('the connection was lost');
    // sshd drops what a subsystem writes to stderr, as of a password that has expired.
    return failed(`its SFTP server exited ${code}; sssh exec may show why`);
  }
}
