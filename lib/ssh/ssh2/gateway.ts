import type { Duplex } from 'node:stream';
import type { Attempt } from '../attempt.ts';
import type { RunContext } from '../context.ts';
import type { Login } from '../login.ts';
import { asProxyWords } from '../openssh/arguments.ts';
import { forwardingRefused, type Gateway, NotStarted } from '../transport.ts';
import { type Connection, logIn } from './login.ts';
import type { Ssh2Plan } from './plan.ts';

/** A reason for refusing a channel (RFC 4254, 5.1). */
const ADMINISTRATIVELY_PROHIBITED = 1;

/** A gateway that is a connection within this process. */
export class Ssh2Gateway implements Gateway {
  readonly #login: Login;
  readonly #connection: Connection;
  readonly #context: RunContext;
  readonly #refusals = new WeakMap<Login, NotStarted>();

  private constructor(login: Login, connection: Connection, context: RunContext) {
    this.#login = login;
    this.#connection = connection;
    this.#context = context;
  }

  static async start(attempt: Attempt, plan: Ssh2Plan, context: RunContext): Promise<Ssh2Gateway> {
    return new Ssh2Gateway(attempt.login, await logIn(attempt, plan, context), context);
  }

  get isOpen(): boolean {
    return this.#connection.isOpen;
  }

  tunnel({ host, port }: Login): Promise<Duplex> {
    return new Promise<Duplex>((resolve, reject) => {
      this.#connection.client.forwardOut('127.0.0.1', 0, host, port, (error, channel) => {
        if (error) return reject(error);
        // Unlike a socket, a channel stays half open when the server hangs up, and ssh2 would wait on it for ever.
        resolve(channel.on('end', () => channel.destroy()));
      });
    }).catch((error: Error & { reason?: unknown }) => {
      // Without a reason, it is the gateway's own connection that has gone.
      if (typeof error.reason !== 'number')
        throw new NotStarted('unreachable', `the connection to the ${this.#login.role} was lost`, true);
      const detail = error.message.replace(/^\(SSH\) Channel open failure: /, '');
      throw forwardingRefused(this.#login, error.reason === ADMINISTRATIVELY_PROHIBITED, detail);
    });
  }

  afterSending(done: () => void): void {
    this.#connection.afterSending(done);
  }

  /** For a host that turns out to need OpenSSH, so that the gateway need not be logged in to again. */
  async proxyCommand(to: Login): Promise<string> {
    const command = await this.#context.relay.commandFor(async (socket) => {
      try {
        const channel = await this.tunnel(to);
        channel.on('error', () => socket.destroy()).on('close', () => socket.end());
        socket.on('close', () => channel.destroy());
        socket.pipe(channel).pipe(socket);
      } catch (error) {
        this.#refusals.set(to, NotStarted.from(error));
        socket.destroy();
      }
    });
    this.#refusals.delete(to);
    return asProxyWords(command);
  }

  refusalOf(to: Login): NotStarted | undefined {
    return this.#refusals.get(to);
  }

  close(): void {
    this.#connection.close();
  }
}
