import type { Duplex, Readable, Writable } from 'node:stream';
import { describeError, Failure } from '../diag/errors.ts';
import type { Login } from './login.ts';
import { describeHop } from './route.ts';

export interface SessionRequest {
  /** A command line, or the name of a subsystem. */
  command: string;
  isSubsystem?: boolean;
  wantsTerminal?: boolean;
}

/** With no field, the connection was lost. */
export interface Exit {
  code?: number;
  /** OpenSSH does not say which, and then it is empty. */
  signal?: string;
  /** Why the command provably never started, although the login succeeded. */
  refusal?: string;
}

/** A command that has been, or may have been, started. */
export interface RemoteCommand {
  stdin: Writable;
  stdout: Readable;
  stderr: Readable;
  /** Never rejects. */
  exit: Promise<Exit>;
  close(): void;
}

export function closeSession(remote: RemoteCommand): void {
  remote.stdout.destroy();
  remote.stderr.destroy();
  remote.close();
}

/** One connection to a bastion or jump host, which carries the logins of both transports. */
export interface Gateway {
  /** For ssh2. */
  tunnel(to: Login): Promise<Duplex>;
  /** Calls back once what its tunnels were given has left this process. Not needed where each tunnel is a pipe. */
  afterSending?(done: () => void): void;
  /** For OpenSSH, as a ProxyCommand. */
  proxyCommand(to: Login): Promise<string>;
  /** Why it turned down the last connection to this host, if it did. */
  refusalOf(to: Login): NotStarted | undefined;
  readonly isOpen: boolean;
  close(): void;
}

export class NotStarted extends Failure {
  readonly status: 'unreachable' | 'untrusted';
  /** The server dropped us before it showed its key, as sshd does past MaxStartups. No login was tried. */
  readonly isWorthRetrying: boolean;

  constructor(status: NotStarted['status'], reason: string, isWorthRetrying = false) {
    super(reason);
    this.status = status;
    this.isWorthRetrying = isWorthRetrying;
  }

  static from(error: unknown): NotStarted {
    return error instanceof NotStarted ? error : new NotStarted('unreachable', describeError(error));
  }

  /** The same failure, as it looks from a server behind this gateway. */
  at({ role, hop }: Login): NotStarted {
    return new NotStarted(this.status, `the ${role} ${describeHop(hop)}: ${this.message}`);
  }
}

/** Why a login is left to OpenSSH. It is no failure. */
export class NeedsOpenSsh {
  readonly reason: string;

  constructor(reason: string) {
    this.reason = reason;
  }
}

/** Nothing has been tried there yet, and OpenSSH knows more algorithms. */
export class NoSharedAlgorithm extends NotStarted {}

export const SESSION_REFUSED = 'it let us in, but refused to open a session';
export const LOST_BEFORE_START = 'it let us in, but the connection was lost before anything started';

export function requestRefused({ isSubsystem, command, wantsTerminal }: SessionRequest): string {
  if (isSubsystem) return `it let us in, but has no ${command} subsystem`;
  return `it let us in, but refused ${wantsTerminal ? 'a terminal or ' : ''}the command`;
}

export function droppedEarly(): NotStarted {
  return new NotStarted('unreachable', 'it closed the connection before the login', true);
}

/** `detail` is in the gateway's own words. */
export function forwardingRefused({ role, hop }: Login, isProhibited: boolean, detail: string): NotStarted {
  const why = isProhibited
    ? 'forbids forwarding to it (administratively prohibited); see AllowTcpForwarding and PermitOpen there'
    : `cannot reach it: ${detail}`;
  return new NotStarted('unreachable', `the ${role} ${hop.label} ${why}`);
}
