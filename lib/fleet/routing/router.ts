import type { Inventory, InventorySource, Server } from '../../inventory/server.ts';
import type { Login } from '../../ssh/login.ts';
import { Resolver } from '../../ssh/resolver.ts';
import type { SshPolicy } from '../../ssh/route.ts';
import type { Fleet } from '../fleet.ts';
import { type Bastion, bastionMatters, chooseRoute } from './choose-route.ts';
import { gatherBastionFacts, gatherFacts, gatherPolicy, type RouteFacts } from './facts.ts';
import { bastionHop, targetHop } from './hops.ts';

/** Gathers facts, from the user's files, ssh and Scalr, for the pure functions that choose each server's route. */
export class Router {
  readonly policy: SshPolicy;
  readonly facts: RouteFacts;
  readonly resolver: Resolver;
  readonly #fleet: Fleet;
  #bastion: Promise<Bastion> | undefined;

  private constructor(fleet: Fleet, facts: RouteFacts, command: string[]) {
    this.#fleet = fleet;
    this.facts = facts;
    this.policy = gatherPolicy(fleet);
    this.resolver = new Resolver(this.policy, command);
  }

  /** `command` is what ssh would be given to run. */
  static async open(
    fleet: Fleet,
    listed: { source: InventorySource; inventory: Inventory },
    command = ['true'],
  ): Promise<Router> {
    return new Router(fleet, await gatherFacts(fleet, listed), command);
  }

  get labels(): Map<Server, string> {
    return this.facts.labels;
  }

  /** Throws a UsageError if the server is refused. */
  async loginTo(server: Server, user?: string): Promise<Login> {
    const own = await this.resolver.resolve({ target: targetHop(server, this.facts, user) });
    const bastion = bastionMatters(server, own, this.facts) ? await this.bastion() : undefined;
    const route = chooseRoute(own, bastion, this.facts);
    return route.bastion ? this.resolver.resolve(route) : own;
  }

  bastion(): Promise<Bastion> {
    this.#bastion ??= gatherBastionFacts(this.#fleet, this.facts).then(async (bastionFacts) => {
      const hop = bastionHop(bastionFacts, this.facts);
      return { endpoint: bastionFacts.endpoint, login: hop && (await this.resolver.resolveBastion(hop)) };
    });
    return this.#bastion;
  }
}
