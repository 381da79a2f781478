import { PassThrough, type Writable } from 'node:stream';
import type { ClientCallback } from 'ssh2';
import type { Attempt } from '../attempt.ts';
import type { RunContext } from '../context.ts';
import {
  type Exit,
  LOST_BEFORE_START,
  type RemoteCommand,
  requestRefused,
  SESSION_REFUSED,
  type SessionRequest,
} from '../transport.ts';
import { logIn } from './login.ts';
import { pacedInput } from './paced-input.ts';
import type { Ssh2Plan } from './plan.ts';
import { keepWindowOpen } from './window.ts';

/** One connection for one command. Once it has logged in, nothing rejects and nothing is retried. */
export async function startSession(
  attempt: Attempt,
  plan: Ssh2Plan,
  request: SessionRequest,
  context: RunContext,
): Promise<RemoteCommand> {
  const connection = await logIn(attempt, plan, context);
  const [stdout, stderr] = [new PassThrough(), new PassThrough()];
  let onOpen: (channel: Writable) => void;
  const opening = new Promise<Writable>((resolve) => {
    onOpen = resolve;
  });
  const stdin = pacedInput(opening, connection);
  const exit = new Promise<Exit>((resolve) => {
    const endUnstarted = (refusal: string | undefined) => {
      stdout.end();
      stderr.end();
      resolve({ refusal });
    };
    const onChannel: ClientCallback = (error, channel) => {
      if (error) return endUnstarted(refusalOf(error, request, connection.isOpen));
      onOpen(channel.on('error', () => {}));
      channel.pipe(stdout);
      keepWindowOpen(channel);
      channel.stderr.pipe(stderr);
      channel.on('exit', (code: number | null, signal?: string) => resolve({ code: code ?? undefined, signal }));
      channel.on('close', () => resolve({}));
    };
    try {
      const pty = request.wantsTerminal ? { term: process.env.TERM || 'dumb' } : undefined;
      if (request.isSubsystem) connection.client.subsys(request.command, onChannel);
      else connection.client.exec(request.command, { env: plan.env, pty }, onChannel);
    } catch {
      endUnstarted(LOST_BEFORE_START);
    }
  });
  return { stdin, stdout, stderr, exit, close: connection.close };
}

/** Undefined where the request was sent and never answered, so that the command may be running. */
function refusalOf(error: Error & { reason?: unknown }, request: SessionRequest, isOpen: boolean): string | undefined {
  if (typeof error.reason === 'number') return SESSION_REFUSED;
  if (!/^Unable to/.test(error.message)) return LOST_BEFORE_START;
  return isOpen ? requestRefused(request) : undefined;
}
