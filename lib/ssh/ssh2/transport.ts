import { connect } from 'node:net';
import { type Duplex, PassThrough, type Readable } from 'node:stream';
import type { Client, ClientCallback } from 'ssh2';
import { track } from '../../diag/resources.ts';
import { withDeadline } from '../../sys/deadline.ts';
import { KnownHosts } from '../known-hosts.ts';
import { optionsForBastion } from '../openssh-arguments.ts';
import { retryUnstarted } from '../retry.ts';
import { describeHop, type Hop, type Route, type SshPolicy } from '../route.ts';
import { NotStarted, type RemoteCommand, type Transport } from '../transport.ts';
import { asNotStarted, login } from './login.ts';
import { type LoginPlan, LoginPlanner } from './login-plan.ts';

interface Connection {
  client: Client;
  close(): void;
}

/** In-process ssh. One connection to the bastion carries every host behind it. */
export class Ssh2Transport implements Transport {
  readonly #policy: SshPolicy;
  readonly #knownHosts: KnownHosts;
  readonly #planner: LoginPlanner;
  readonly #plans = new Map<Hop, Promise<LoginPlan | string>>();
  readonly #bastions = new Map<Hop, Promise<Connection>>();

  constructor(policy: SshPolicy) {
    this.#policy = policy;
    this.#knownHosts = new KnownHosts(policy.knownHostsFile);
    this.#planner = new LoginPlanner(policy.options);
  }

  /** Must come before `start`, and may ask for a passphrase. Resolves to why this route needs OpenSSH, if it does. */
  async prepare({ target, bastion }: Route): Promise<string | undefined> {
    const { options } = this.#policy;
    if (bastion && !this.#plans.has(bastion))
      this.#plans.set(bastion, this.#planner.plan(bastion, optionsForBastion(options), false));
    this.#plans.set(target, this.#planner.plan(target, options, bastion !== undefined));
    const plans = await Promise.all([bastion, target].map((hop) => hop && this.#plans.get(hop)));
    return plans.find((plan) => typeof plan === 'string');
  }

  async start(
    { target, bastion }: Route,
    command: string,
    input: (() => Readable) | undefined,
    stop: AbortSignal,
  ): Promise<RemoteCommand> {
    const through = bastion && (await this.#bastion(bastion, stop));
    const { env } = (await this.#plans.get(target)) as LoginPlan;
    return execute(await this.#connect(target, through, stop), command, env, input);
  }

  async close(): Promise<void> {
    for (const connecting of [...this.#bastions.values()]) (await connecting.catch(() => undefined))?.close();
  }

  /** A failed login is remembered, so that a thousand hosts do not each try it. A lost connection is made again. */
  #bastion(bastion: Hop, stop: AbortSignal): Promise<Connection> {
    let connecting = this.#bastions.get(bastion);
    if (!connecting) {
      connecting = retryUnstarted(() => this.#connect(bastion, undefined, stop), stop).then(
        (connection) => {
          connection.client.once('close', () => {
            this.#bastions.delete(bastion);
            connection.close();
          });
          return connection;
        },
        (error: NotStarted) => Promise.reject(error.atBastion(describeHop(bastion))),
      );
      this.#bastions.set(bastion, connecting);
    }
    return connecting;
  }

  async #connect(hop: Hop, through: Connection | undefined, stop: AbortSignal): Promise<Connection> {
    const plan = (await this.#plans.get(hop)) as LoginPlan;
    let socket: Duplex | undefined;
    let release: (() => void) | undefined = track('socket', `ssh to ${hop.label}`);
    const close = () => {
      release?.();
      release = undefined;
      socket?.destroy();
    };
    const open = async () => {
      socket = through
        ? await tunnel(through.client, plan)
        : connect({ host: plan.host, port: plan.port, noDelay: true });
      socket.on('error', () => {});
      // The deadline has passed while the bastion was connecting.
      if (!release) {
        socket.destroy();
        throw new NotStarted('unreachable', 'too late');
      }
      return login(socket, plan, this.#knownHosts);
    };
    try {
      const client = await withDeadline(open(), this.#policy.connectTimeoutMs, stop);
      const logOut = () => {
        if (release) client.end();
        close();
      };
      return { client, close: logOut };
    } catch (error) {
      close();
      throw asNotStarted(error, plan);
    }
  }
}

function tunnel(bastion: Client, { host, port }: LoginPlan): Promise<Duplex> {
  return new Promise<Duplex>((resolve, reject) => {
    bastion.forwardOut('127.0.0.1', 0, host, port, (error, channel) => {
      if (error) return reject(error);
      // Unlike a socket, a channel stays half open when the server hangs up, and ssh2 would wait on it for ever.
      resolve(channel.on('end', () => channel.destroy()));
    });
  }).catch((error: Error & { reason?: unknown }) => {
    // Without a reason, it is the bastion's own connection that has gone.
    const detail = error.message.replace(/^\(SSH\) Channel open failure: /, '');
    throw new NotStarted('unreachable', `the bastion cannot reach it: ${detail}`, typeof error.reason !== 'number');
  });
}

// From here on the request may have been sent, so nothing rejects and nothing is retried.
function execute(
  { client, close }: Connection,
  command: string,
  env: NodeJS.ProcessEnv,
  input: (() => Readable) | undefined,
): RemoteCommand {
  const [stdout, stderr] = [new PassThrough(), new PassThrough()];
  const exit: RemoteCommand['exit'] = new Promise((resolve) => {
    const endUnstarted = () => {
      stdout.end();
      stderr.end();
      resolve({});
    };
    const onChannel: ClientCallback = (error, channel) => {
      if (error) return endUnstarted();
      channel.on('error', () => {}).pipe(stdout);
      channel.stderr.pipe(stderr);
      channel.on('exit', (code: number | null, signal?: string) => resolve({ code: code ?? undefined, signal }));
      channel.on('close', () => resolve({}));
      const source = input?.();
      if (!source) return void channel.end();
      // A command must not take a read error for the end of its input.
      source.on('error', close).pipe(channel);
      stdout.on('close', () => source.destroy());
    };
    try {
      client.exec(command, { env }, onChannel);
    } catch {
      endUnstarted();
    }
  });
  return { stdout, stderr, exit, close };
}
