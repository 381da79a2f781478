import type { Readable } from 'node:stream';
import { Failure } from '../diag/errors.ts';
import type { Route } from './route.ts';

/** A command that has been, or may have been, started. */
export interface RemoteCommand {
  stdout: Readable;
  stderr: Readable;
  /** Never rejects. With neither field, the connection was lost. */
  exit: Promise<{ code?: number; signal?: string }>;
  close(): void;
}

export interface Transport {
  /** Rejects with NotStarted, and only when the command provably did not start. */
  start(route: Route, command: string, input: (() => Readable) | undefined, stop: AbortSignal): Promise<RemoteCommand>;
  close(): Promise<void>;
}

export class NotStarted extends Failure {
  readonly status: 'unreachable' | 'untrusted';
  /** The server dropped us before the login, as sshd does past MaxStartups. */
  readonly isWorthRetrying: boolean;

  constructor(status: NotStarted['status'], reason: string, isWorthRetrying = false) {
    super(reason);
    this.status = status;
    this.isWorthRetrying = isWorthRetrying;
  }

  /** The same failure, as it looks from a server behind this bastion. */
  atBastion(bastion: string): NotStarted {
    return new NotStarted(this.status, `the bastion ${bastion}: ${this.message}`);
  }
}

export const KEY_CHANGED = 'its host key is not the pinned one; if that is expected, run sssh forget';
