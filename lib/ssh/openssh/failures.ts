// Reads OpenSSH's log at DEBUG1. Each pattern allows for the wordings of 7.6 to 10.0.
import { loginRefused } from '../asking/refusals.ts';
import type { Login } from '../login.ts';
import {
  droppedEarly,
  type Exit,
  forwardingRefused,
  LOST_BEFORE_START,
  NotStarted,
  requestRefused,
  SESSION_REFUSED,
  type SessionRequest,
} from '../transport.ts';
import type { Trust } from '../trust/decide.ts';
import { changedKey, revokedKey, shortKey, unknownKey } from '../trust/refusals.ts';

export const SSH_FAILED = 255;
/** All that the client of a shared connection is told. */
export const FORWARDING_FAILED = /forwarding request failed/i;
export const NO_REASON = 'it is down, or forwarding is forbidden';
const DROPPED = /Connection (closed|reset)|Broken pipe/;
const NOISE = /^(debug\d|OpenSSH_|Warning: Permanently added|Authenticated|Transferred|Bytes per|\*\* )/;

export interface FailedLogin {
  login: Login;
  trust: Trust;
  /** What ssh logged. */
  log: string;
  /** What it, or its ProxyCommand, wrote to stderr. A bad option is reported there, before the log is open. */
  stderr: string;
  status: number | null;
  wantsPassword: boolean;
  /** A password or code was given. */
  wasAnswered: boolean;
}

export function explainLogin(failed: FailedLogin): NotStarted {
  if (failed.status === 127) return unreachable('ssh is not installed');
  const said = linesOf(failed.log);
  return (
    distrust(said, failed) ?? denial(said, failed) ?? earlyDrop(said, failed) ?? unreachable(lastWords(said, failed))
  );
}

/** The words are those of sshconnect.c. */
function distrust(said: string[], { login, trust, wantsPassword }: FailedLogin): NotStarted | undefined {
  const says = (pattern: RegExp) => said.some((line) => pattern.test(line));
  if (says(/REVOKED HOST KEY|revoked by file/)) return revokedKey();
  if (says(/^Bad server host key: Invalid key length/)) return shortKey();
  if (!says(/^Host key verification failed/)) return undefined;
  const unreadable = said.find((line) => line.startsWith('Error checking host key'));
  if (unreadable) return new NotStarted('untrusted', unreadable);
  const isChanged = trust.keys.length > 0 || says(/IDENTIFICATION HAS CHANGED/);
  return isChanged ? changedKey(login, trust) : unknownKey(wantsPassword);
}

/** The words are those of `userauth` in sshconnect2.c. */
function denial(said: string[], { login, log, wasAnswered }: FailedLogin): NotStarted | undefined {
  const methods = /Permission denied \(([^)]*)\)/.exec(said.join('\n'))?.[1];
  if (methods === undefined) return undefined;
  return loginRefused(login, { methods: methods.split(','), isPartial: /partial success/.test(log), wasAnswered });
}

/** The connection ended before the server had shown its key. */
function earlyDrop(said: string[], { login, log, stderr }: FailedLogin): NotStarted | undefined {
  if (/^debug1: Server host (key|certificate)/m.test(log) || !said.some((line) => DROPPED.test(line))) return undefined;
  // The user's own proxy may have tried a login, so it is not run again.
  if (login.proxyCommand)
    return unreachable(`its ProxyCommand failed: ${linesOf(stderr).slice(-2).join('; ') || 'it gave no reason'}`);
  if (login.via && FORWARDING_FAILED.test(stderr))
    return new NotStarted('unreachable', forwardingRefused(login.via, false, NO_REASON).message, true);
  return droppedEarly();
}

function lastWords(said: string[], { stderr, status }: FailedLogin): string {
  const farewell = said.find((line) => line.startsWith('Received disconnect'));
  return farewell ?? said.at(-1) ?? linesOf(stderr)[0] ?? `ssh exited ${status}`;
}

function unreachable(reason: string): NotStarted {
  return new NotStarted('unreachable', reason);
}

/**
 * Whether the server accepted a password or a code, even if it then wanted more:
 *
 *     debug1: Next authentication method: password
 *     Authenticated to 10.0.0.1 ([10.0.0.1]:22) using "password".
 */
export function acceptedAnswers(log: string): boolean {
  return log
    .split(/^debug1: Next authentication method: /m)
    .some((part) => /^(password|keyboard-interactive)\b/.test(part) && /^Authenticated /m.test(part));
}

/** ssh exits 255 both when the command does and when anything fails (ssh(1), EXIT STATUS). Only its log tells which. */
export function explainExit(log: string, request: SessionRequest): Exit {
  if (/^debug1: Exit status 255/m.test(log)) return { code: SSH_FAILED };
  if (/^debug1: client_input_channel_req: channel \d+ rtype exit-signal/m.test(log)) return { signal: '' };
  if (/^(exec|subsystem|PTY allocation) request failed/m.test(log)) return { refusal: requestRefused(request) };
  if (/^debug1: Sending (command|subsystem)/m.test(log)) return {};
  // The log is empty if it could not be written or read, and then proves nothing.
  if (!/^debug1: Entering interactive session/m.test(log)) return {};
  return { refusal: /^channel \d+: open failed/m.test(log) ? SESSION_REFUSED : LOST_BEFORE_START };
}

/**
 * From the log of a shared connection, whose clients are told no reason:
 *
 *     debug1: channel_connect_stdio_fwd: 10.0.0.1:22
 *     debug1: channel 2: new [stdio-forward]
 *     channel 2: open failed: connect failed: Connection refused
 */
export function explainForwarding(log: string, gateway: Login, { host, port }: Login): NotStarted | undefined {
  const asked = ['channel_connect_stdio_fwd:', 'channel_connect_stdio_fwd'].map((words) =>
    log.lastIndexOf(`${words} ${host}:${port}\r\n`),
  );
  if (Math.max(...asked) < 0) return undefined;
  const since = log.slice(Math.max(...asked));
  const channel = /^debug1: channel (\d+): new/m.exec(since)?.[1];
  const fate = new RegExp(
    `^(?:channel ${channel}: open failed: ([^:\\r]*):? ?(.*)|debug1: channel ${channel}: free)`,
    'm',
  );
  const [, kind, detail] = fate.exec(since) ?? [];
  return kind === undefined ? undefined : forwardingRefused(gateway, /prohibited/.test(kind), detail || kind);
}

function linesOf(text: string): string[] {
  return text.split(/[\r\n]+/).filter((line) => line.trim() !== '' && !NOISE.test(line));
}
