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
import type { Ssh2Plan } from './ssh2/plan.ts';
import { type Gateway, NoSharedAlgorithm, NotStarted, type RemoteCommand, type SessionRequest } from './transport.ts';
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
    const carriesOpenSsh = new Set<string>();
    const seen = new Set<string>();
    // Servers first, since a gateway that carries OpenSSH is best an OpenSSH itself.
    for (let level = servers; level.length > 0; ) {
      const next: Login[] = [];
      for (const login of level) {
        const key = keyOf(login);
        if (seen.has(key)) continue;
        seen.add(key);
        const open = login.role === 'server' ? undefined : await Master.findOpen(login);
        if (open) {
          this.#gateways.set(key, Promise.resolve(open));
          continue;
        }
        const plan = carriesOpenSsh.has(key) ? undefined : await planner?.plan(login);
        if (typeof plan === 'object') this.#plans.set(key, plan);
        else for (const hop of chainOf(login)) carriesOpenSsh.add(keyOf(hop));
        if (typeof plan === 'string') this.#tellOfOpenSsh(plan);
        if (login.via) next.push(login.via);
      }
      level = next;
    }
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
