import { setMaxListeners } from 'node:events';
import { postcondition } from '../diag/contracts.ts';
import { describeError } from '../diag/errors.ts';
import { monotonicMs } from '../sys/clock.ts';
import { Slots } from '../sys/slots.ts';
import { Connector } from './connector.ts';
import type { Login } from './login.ts';
import type { HostOutput, HostResult, TaskEnd } from './results.ts';
import type { SshPolicy } from './route.ts';
import { closeSession, NotStarted, type RemoteCommand, type SessionRequest } from './transport.ts';

/** How to go through many hosts, whatever is done on each. */
export interface Round {
  policy: SshPolicy;
  parallel: number;
  /** Start no more hosts after this many have not succeeded. */
  maxFailures?: number;
  /** `ssh2` still hands OpenSSH the hosts that need it. */
  transport: 'ssh2' | 'openssh';
  /** For servers that take a password. None is given to a server whose key is not known yet. */
  password?: string;
  /** Called as a host's turn comes. */
  outputFor(index: number): HostOutput;
  stop: AbortSignal;
}

/** What is done on each host. */
export type Errand = (login: Login) => Task;

export interface Task {
  readonly request: SessionRequest;
  /** Never rejects. */
  run(remote: RemoteCommand, output: HostOutput, startSession: StartSession): Promise<TaskEnd>;
}

/** Logs in to the same host once more, even after the round has been stopped. The caller closes the session. */
export type StartSession = (request: SessionRequest) => Promise<RemoteCommand>;

const SKIPPED: TaskEnd = { status: 'skipped' };

/** The results are in the logins' order. */
export async function visitAll(logins: Login[], round: Round, errand: Errand): Promise<HostResult[]> {
  const { policy, transport, password, stop } = round;
  setMaxListeners(0, stop);
  const connector = new Connector({ knownHostsFile: policy.knownHostsFile, transport, password, stop });
  const slots = new Slots('host', round.parallel);
  let failures = 0;
  const visit = async (login: Login, index: number): Promise<HostResult> => {
    const startMs = monotonicMs();
    const output = round.outputFor(index);
    const isCalledOff = stop.aborted || failures >= (round.maxFailures ?? Number.POSITIVE_INFINITY);
    const end = isCalledOff ? SKIPPED : await runOn(login, connector, errand, output, stop);
    const result = { mayBeRunning: false, ...end, durationMs: Math.round(monotonicMs() - startMs) };
    // Counted before the output is ended, which may take a while.
    if (isFailure(result)) failures++;
    const reported = await report(result, output);
    if (isFailure(reported) && !isFailure(result)) failures++;
    return reported;
  };
  try {
    await connector.prepare(logins);
    const results = await Promise.all(logins.map((login, index) => slots.run(() => visit(login, index))));
    postcondition(
      results.every(({ status, exitCode }) => status !== 'ok' || exitCode === 0),
      'ok means exit status 0',
    );
    return results;
  } finally {
    await connector.close();
  }
}

function isFailure({ status }: HostResult): boolean {
  return status !== 'ok' && status !== 'skipped';
}

/** A host whose output cannot be written has failed. */
async function report(result: HostResult, output: HostOutput): Promise<HostResult> {
  try {
    await output.end(result);
    return result;
  } catch (error) {
    const status = isFailure(result) ? result.status : 'failed';
    return { ...result, status, reason: result.reason ?? describeError(error) };
  }
}

async function runOn(
  login: Login,
  connector: Connector,
  errand: Errand,
  output: HostOutput,
  stop: AbortSignal,
): Promise<TaskEnd> {
  const task = errand(login);
  let remote: RemoteCommand;
  try {
    remote = await connector.start(login, task.request);
  } catch (error) {
    return stop.aborted ? SKIPPED : { status: NotStarted.from(error).status, reason: describeError(error) };
  }
  const done = new AbortController();
  try {
    return await task.run(remote, output, (request) => connector.start(login, request, done.signal));
  } finally {
    done.abort();
    closeSession(remote);
  }
}
