import { channel } from '../diag/log/channel.ts';
import { remembered } from '../text/remembered.ts';
import { Asking } from './asking/asking.ts';
import type { Attempt } from './attempt.ts';
import type { RunContext } from './context.ts';
import { chainOf, identityOf, type Login } from './login.ts';
import { Master } from './openssh/master.ts';
import { Relay } from './openssh/relay.ts';
import { startSession } from './openssh/session.ts';
import { retryUnstarted } from './retry.ts';
import { ScratchFolder } from './scratch-folder.ts';
import type { Planner, Ssh2Plan } from './ssh2/plan.ts';
import {
  type Gateway,
  NeedsOpenSsh,
  NoSharedAlgorithm,
  NotStarted,
  type RemoteCommand,
  type SessionRequest,
} from './transport.ts';
import { contradictoryKeys } from './trust/refusals.ts';
import { TrustStore } from './trust/store.ts';

const log = channel('ssh');
const ssh2 = () => import('./ssh2/index.ts');

export interface ConnectorOptions {
  knownHostsFile: string;
  transport: 'ssh2' | 'openssh';
  /** For servers that take one. With it, a server's key must be known already. */
  password: string | undefined;
  stop: AbortSignal;
}

interface Ways<Result> {
  inProcess(attempt: Attempt, plan: Ssh2Plan): Promise<Result>;
  external(attempt: Attempt): Promise<Result>;
}

/** Logs in to each host by the transport that can, over one connection to each gateway. */
export class Connector {
  readonly #context: RunContext;
  readonly #transport: ConnectorOptions['transport'];
  /** By `keyOf`. A login that is not here goes to OpenSSH. */
  readonly #plans = new Map<string, Ssh2Plan>();
  readonly #carriesOpenSsh = new Set<string>();
  readonly #gateways = new Map<string, Promise<Gateway>>();
  readonly #told = new Set<string>();

  constructor({ knownHostsFile, transport, password, stop }: ConnectorOptions) {
    const scratch = new ScratchFolder();
    const [store, asking] = [new TrustStore(knownHostsFile), new Asking(password, stop)];
    this.#context = { store, asking, scratch, relay: new Relay(scratch), stop };
    this.#transport = transport;
  }

  /** Must come before `start`, and may ask for a passphrase. */
  async prepare(servers: Login[]): Promise<void> {
    const planner = this.#transport === 'ssh2' ? new (await ssh2()).Planner(this.#context) : undefined;
    const seen = new Set<string>();
    // Servers first, since a gateway that carries OpenSSH is best an OpenSSH itself. The queue grows as it is read.
    const queue = [...servers];
    for (const login of queue) {
      if (seen.has(keyOf(login))) continue;
      seen.add(keyOf(login));
      if (await this.#adoptOpenMaster(login)) continue;
      await this.#chooseTransport(login, planner);
      if (login.via) queue.push(login.via);
    }
  }

  /** False unless the user has a ControlMaster open to this gateway. */
  async #adoptOpenMaster(login: Login): Promise<boolean> {
    const open = login.role === 'server' ? undefined : await Master.findOpen(login);
    if (open) this.#gateways.set(keyOf(login), Promise.resolve(open));
    return open !== undefined;
  }

  async #chooseTransport(login: Login, planner: Planner | undefined): Promise<void> {
    const plan = this.#carriesOpenSsh.has(keyOf(login)) ? undefined : await planner?.plan(login);
    if (plan instanceof NeedsOpenSsh) this.#tellOfOpenSsh(plan.reason);
    else if (plan) return void this.#plans.set(keyOf(login), plan);
    for (const hop of chainOf(login)) this.#carriesOpenSsh.add(keyOf(hop));
  }

  /** Rejects with NotStarted, and only when the command provably did not start. */
  start(login: Login, request: SessionRequest, stop = this.#context.stop): Promise<RemoteCommand> {
    const context = { ...this.#context, stop };
    return this.#logIn(login, stop, {
      inProcess: async (attempt, plan) => (await ssh2()).startSession(attempt, plan, request, context),
      external: (attempt) => startSession(attempt, request, context),
    });
  }

  async close(): Promise<void> {
    for (const opening of [...this.#gateways.values()].reverse()) (await opening.catch(() => undefined))?.close();
    await this.#context.relay.close();
    this.#context.scratch.remove();
  }

  /** A failed login is remembered, so that a thousand hosts do not each try it. A lost connection is made again. */
  async #gateway(login: Login): Promise<Gateway> {
    const key = keyOf(login);
    const open = () =>
      this.#logIn<Gateway>(login, this.#context.stop, {
        inProcess: async (attempt, plan) => (await ssh2()).Ssh2Gateway.start(attempt, plan, this.#context),
        external: (attempt) => Master.start(attempt, this.#context),
      });
    const opening = remembered(this.#gateways, key, open);
    const gateway = await opening;
    if (gateway.isOpen) return gateway;
    gateway.close();
    if (this.#gateways.get(key) === opening) this.#gateways.delete(key);
    return remembered(this.#gateways, key, open);
  }

  async #logIn<Result>(login: Login, stop: AbortSignal, ways: Ways<Result>): Promise<Result> {
    let gatewayFailure: unknown;
    const tryOnce = async () => {
      const gateway =
        login.via &&
        (await this.#gateway(login.via).catch((error) => {
          gatewayFailure = error;
          throw error;
        }));
      return this.#attempt(login, gateway, ways);
    };
    try {
      return await retryUnstarted(tryOnce, stop);
    } catch (error) {
      throw login.role === 'server' || error === gatewayFailure ? error : NotStarted.from(error).at(login);
    }
  }

  async #attempt<Result>(login: Login, gateway: Gateway | undefined, ways: Ways<Result>): Promise<Result> {
    const { asking } = this.#context;
    const plan = this.#plans.get(keyOf(login));
    const usual = asking.answererFor(login);
    const wantsPassword = usual !== undefined && login.role === 'server';
    const answerer = !plan && login.settings.mayUseKeychain ? asking.withPassphrases(login, usual) : usual;
    const trust = this.#context.store.trustOf(login, { mustBeKnown: wantsPassword });
    if (trust.isContradictory) throw contradictoryKeys(login, trust);
    const attempt = { login, trust, gateway, answerer, wantsPassword };
    const fallBack = (error: unknown) => {
      if (!(error instanceof NoSharedAlgorithm)) throw error;
      this.#tellOfOpenSsh('ssh2 shares no algorithm with the host');
      return ways.external(attempt);
    };
    try {
      return await (plan ? ways.inProcess(attempt, plan).catch(fallBack) : ways.external(attempt));
    } catch (error) {
      // To the client, a forwarding that was refused looks like a server that hung up.
      const wasDropped = error instanceof NotStarted && error.isWorthRetrying;
      throw (wasDropped && gateway?.refusalOf(login)) || error;
    } finally {
      answerer?.settle();
    }
  }

  #tellOfOpenSsh(objection: string): void {
    if (!this.#told.has(objection)) log.debug(`using OpenSSH where ${objection}`, { event: 'transport' });
    this.#told.add(objection);
  }
}

function keyOf(login: Login): string {
  return JSON.stringify([login.role === 'server', identityOf(login), login.options, login.hop.keyFiles]);
}
