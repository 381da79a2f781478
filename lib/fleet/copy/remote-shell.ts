import type { Sudo } from '../../ssh/asking/sudo.ts';
import { FOR_EVER_MS } from '../../ssh/login-clock.ts';
import { Listener } from '../../ssh/running/listener.ts';
import { commandLineFor, Mark } from '../../ssh/running/script.ts';
import { closeSession, type RemoteCommand } from '../../ssh/transport.ts';
import type { StartSession } from '../../ssh/visit.ts';
import { Slots } from '../../sys/slots.ts';
import { onDisk } from './paths.ts';

const GREETING_MS = 15_000;

export interface ShellResult {
  status: number;
  /** Its stdout and stderr. */
  said: string;
}

/** A /bin/sh on the server, in a session of its own beside SFTP's. */
export class RemoteShell {
  readonly #startSession: StartSession;
  readonly #sudo: Sudo | undefined;
  readonly #host: string;
  readonly #done = new Mark();
  readonly #turns = new Slots('remote shell', 1);
  #opening: Promise<RemoteCommand | undefined> | undefined;
  #session: RemoteCommand | undefined;

  constructor(startSession: StartSession, sudo: Sudo | undefined, host: string) {
    this.#startSession = startSession;
    this.#sudo = sudo;
    this.#host = host;
  }

  /** Undefined where the account has no shell, or it has gone. The script has one character for each byte. */
  async run(script: string): Promise<ShellResult | undefined> {
    this.#opening ??= this.#open().catch(() => undefined);
    const session = await this.#opening;
    return session && this.#turns.run(() => this.#ask(session, script, FOR_EVER_MS));
  }

  close(): void {
    if (this.#session) closeSession(this.#session);
  }

  async #open(): Promise<RemoteCommand | undefined> {
    const script = 'exec /bin/sh';
    const session = await this.#startSession({ command: commandLineFor(this.#sudo?.around(script) ?? script) });
    this.#session = session;
    await this.#sudo?.admit(session, 'stderr', this.#host);
    session.stderr.resume();
    return (await this.#ask(session, 'true', GREETING_MS)) && session;
  }

  async #ask({ stdin, stdout }: RemoteCommand, script: string, patienceMs: number): Promise<ShellResult | undefined> {
    // In brackets, so that a line that a lost connection has cut short is an error, and not another command.
    stdin.write(onDisk(`(${script}) </dev/null 2>&1; printf ' %s' $?; ${this.#done.printing}\n`));
    const listener = new Listener(stdout);
    if (!(await listener.skipTo(this.#done, patienceMs))) return undefined;
    const at = listener.said.lastIndexOf(' ');
    return { status: Number(listener.said.slice(at)), said: listener.said.slice(0, at).trim() };
  }
}
