import { UsageError } from '../../diag/errors.ts';
import { shortDigest } from '../../text/digest.ts';
import { quoted } from '../../text/printable.ts';
import { didYouMean } from '../../text/suggest.ts';
import type { ListCache } from '../cache.ts';
import type { InventorySource, Named } from '../server.ts';
import type { Account } from './account.ts';
import type { Farm, ScalrApi } from './api.ts';

/** One account's lists, through the cache. The API's code is loaded only when the cache will not do. */
export class Scalr {
  readonly account: Account;
  readonly #cache: ListCache;
  readonly #scope: string;
  #api: Promise<ScalrApi> | undefined;

  constructor(account: Account, cache: ListCache) {
    this.account = account;
    this.#cache = cache;
    // Two keys may see different things at one endpoint.
    this.#scope = `scalr ${account.api} ${account.url.origin}${account.url.pathname} ${shortDigest(account.keyId)}`;
  }

  environments(wanted?: string): Promise<Named[]> {
    return this.#cache.get(`${this.#scope} environments`, async () => (await this.#client()).environments(), {
      suffices: holding(wanted),
    });
  }

  farms(wanted?: string): Promise<Farm[]> {
    return this.#cache.get(
      `${this.#environmentScope()} farms`,
      async () => (await this.#client()).farms(this.account.envId),
      { suffices: holding(wanted) },
    );
  }

  async findEnvironment(wanted: string): Promise<Named> {
    return findNamed(await this.environments(wanted), wanted, 'environment', 'see sssh env');
  }

  async findFarm(wanted: string): Promise<Farm> {
    return findNamed(await this.farms(wanted), wanted, 'farm', 'see sssh farms, then run sssh set-farm');
  }

  /** `isId` spares a cached list the look-up of its farm. */
  async farmSource(wanted: string, isId = false): Promise<InventorySource> {
    const id = isId ? wanted : (await this.findFarm(wanted)).id;
    const read = async () => {
      const { name } = await this.findFarm(id);
      return {
        format: 'scalr' as const,
        farm: { id, name },
        servers: await (await this.#client()).servers(this.account.envId, id),
      };
    };
    return { kind: 'scalr', scope: `${this.#environmentScope()} farm ${id}`, description: `farm ${id}`, read };
  }

  #environmentScope(): string {
    return `${this.#scope} environment ${this.account.envId ?? 'default'}`;
  }

  #client(): Promise<ScalrApi> {
    if (this.#cache.outage) return Promise.reject(this.#cache.outage);
    const { account } = this;
    this.#api ??=
      account.api === 'query'
        ? import('./query-api.ts').then(({ QueryApi }) => new QueryApi(account))
        : import('./v2-api.ts').then(({ V2Api }) => new V2Api(account));
    return this.#api;
  }
}

/** A cached list that lacks what is asked for may just be older than it. */
function holding(wanted: string | undefined): (list: Named[]) => boolean {
  return (list) => wanted === undefined || list.some(({ id, name }) => id === wanted || name === wanted);
}

function findNamed<Item extends Named>(items: Item[], wanted: string, kind: string, remedy: string): Item {
  const byId = items.filter(({ id }) => id === wanted);
  const found = byId.length > 0 ? byId : items.filter(({ name }) => name === wanted);
  if (found.length > 1)
    throw new UsageError(
      `several ${kind}s are named ${quoted(wanted)}; use one of the ids ${found.map(({ id }) => id).join(', ')}`,
    );
  if (!found[0])
    throw new UsageError(
      `there is no ${kind} ${quoted(wanted)}${didYouMean(
        wanted,
        items.map(({ name }) => name),
      )}; ${remedy}`,
    );
  return found[0];
}
