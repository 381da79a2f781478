import { setMaxListeners } from 'node:events';
import type { Readable } from 'node:stream';
import { postcondition } from '../diag/contracts.ts';
import { describeError } from '../diag/errors.ts';
import { channel } from '../diag/log/channel.ts';
import { monotonicMs } from '../sys/clock.ts';
import { DeadlineError, withDeadline } from '../sys/deadline.ts';
import { Slots } from '../sys/slots.ts';
import { formatDuration } from '../text/duration.ts';
import { KnownHosts } from './known-hosts.ts';
import { OpenSshTransport } from './openssh-transport.ts';
import { retryUnstarted } from './retry.ts';
import type { Route, SshPolicy } from './route.ts';
import { NotStarted, type RemoteCommand, type Transport } from './transport.ts';

const log = channel('ssh');
/** The longest that a timer can wait. */
const FOR_EVER_MS = 2 ** 31 - 1;

export const HOST_STATUSES = [
  'ok',
  'failed',
  'timed-out',
  'unreachable',
  'untrusted',
  'interrupted',
  'skipped',
] as const;

export interface HostResult {
  status: (typeof HOST_STATUSES)[number];
  exitCode?: number;
  signal?: string;
  reason?: string;
  mayBeRunning: boolean;
  durationMs: number;
}

export type StreamName = 'stdout' | 'stderr';

/** Takes one host's output. Awaiting `write` is what bounds the memory. */
export interface HostOutput {
  write(stream: StreamName, chunk: Buffer): Promise<void> | void;
  end(result: HostResult): Promise<void> | void;
}

export interface FanOut {
  command: string;
  policy: SshPolicy;
  parallel: number;
  /** 0 for none. */
  commandTimeoutMs: number;
  /** Start no more hosts after this many have not succeeded. */
  maxFailures?: number;
  /** `ssh2` still hands OpenSSH the hosts that need it. */
  transport: 'ssh2' | 'openssh';
  /** Opens a fresh copy of each command's stdin. Without it, stdin is closed. */
  input?: () => Readable;
  /** Called as a host's turn comes. */
  outputFor(index: number): HostOutput;
  stop: AbortSignal;
}

/** Runs a command on each route. The results are in the routes' order. */
export async function fanOut(routes: Route[], job: FanOut): Promise<HostResult[]> {
  setMaxListeners(0, job.stop);
  new KnownHosts(job.policy.knownHostsFile).prepare();
  const transports = await chooseTransports(routes, job);
  const slots = new Slots('host', job.parallel);
  let failures = 0;
  const visit = async (route: Route, index: number): Promise<HostResult> => {
    const startMs = monotonicMs();
    const output = job.outputFor(index);
    const isCalledOff = job.stop.aborted || failures >= (job.maxFailures ?? Number.POSITIVE_INFINITY);
    const outcome = isCalledOff ? SKIPPED : await runOn(route, transports[index] as Transport, output, job);
    const result = { mayBeRunning: false, ...outcome, durationMs: Math.round(monotonicMs() - startMs) };
    const isFailure = result.status !== 'ok' && result.status !== 'skipped';
    if (isFailure) failures++;
    try {
      await output.end(result);
    } catch (error) {
      if (!isFailure) failures++;
      return { ...result, status: isFailure ? result.status : 'failed', reason: result.reason ?? describeError(error) };
    }
    return result;
  };
  try {
    const results = await Promise.all(routes.map((route, index) => slots.run(() => visit(route, index))));
    postcondition(
      results.every(({ status, exitCode }) => status !== 'ok' || exitCode === 0),
      'ok means exit status 0',
    );
    return results;
  } finally {
    for (const transport of new Set(transports)) await transport.close();
  }
}

type Outcome = Pick<HostResult, 'status'> & Partial<HostResult>;
const SKIPPED: Outcome = { status: 'skipped' };

async function chooseTransports(routes: Route[], { transport, policy }: FanOut): Promise<Transport[]> {
  const inProcess = transport === 'ssh2' ? new (await import('./ssh2/transport.ts')).Ssh2Transport(policy) : undefined;
  const objections = await Promise.all(routes.map((route) => inProcess?.prepare(route)));
  for (const objection of new Set(objections))
    if (objection) log.debug(`using OpenSSH where ${objection}`, { event: 'transport' });
  let external: Transport | undefined;
  return objections.map((objection) =>
    inProcess && !objection ? inProcess : (external ??= new OpenSshTransport(policy)),
  );
}

async function runOn(route: Route, transport: Transport, output: HostOutput, job: FanOut): Promise<Outcome> {
  const { command, input, commandTimeoutMs, stop } = job;
  let remote: RemoteCommand;
  try {
    remote = await retryUnstarted(() => transport.start(route, command, input, stop), stop);
  } catch (error) {
    return stop.aborted
      ? SKIPPED
      : { status: error instanceof NotStarted ? error.status : 'unreachable', reason: describeError(error) };
  }
  const copy = async (name: StreamName) => {
    for await (const chunk of remote[name]) await output.write(name, chunk);
  };
  try {
    const [{ code, signal }] = await withDeadline(
      Promise.all([remote.exit, copy('stdout'), copy('stderr')]),
      commandTimeoutMs || FOR_EVER_MS,
      stop,
    );
    if (code === 0) return { status: 'ok', exitCode: 0 };
    if (code !== undefined) return { status: 'failed', exitCode: code, reason: `exit status ${code}` };
    return signal
      ? { status: 'failed', signal, reason: `ended by ${signal}` }
      : { status: 'failed', reason: 'the connection was lost', mayBeRunning: true };
  } catch (error) {
    if (stop.aborted) return { status: 'interrupted', mayBeRunning: true };
    if (!(error instanceof DeadlineError))
      return { status: 'failed', reason: describeError(error), mayBeRunning: true };
    return { status: 'timed-out', reason: `not done within ${formatDuration(commandTimeoutMs)}`, mayBeRunning: true };
  } finally {
    remote.stdout.destroy();
    remote.stderr.destroy();
    remote.close();
  }
}
