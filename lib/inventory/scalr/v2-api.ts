// The requests and replies follow Scalr's source: app/src/Scalr/Api.
import { Failure, UsageError } from '../../diag/errors.ts';
import type { HttpResponse } from '../../net/http/http.ts';
import { clip } from '../../text/printable.ts';
import { type JsonObject, objectOf, objectsOf, textOf, withoutEmpty, withoutRepeats } from '../json.ts';
import { type Named, type Server, SourceDown } from '../server.ts';
import type { Account } from './account.ts';
import { callScalr, describeStatus, type Farm, type ScalrApi } from './api.ts';
import { canonicalQuery, signV2Get } from './signing.ts';

const PAGE_SIZE = '100';
const MAX_PAGES = 1000;

/** This user, or this release of Scalr, does not have the route. */
class NotAvailable extends Failure {}

export class V2Api implements ScalrApi {
  readonly #account: Account;

  constructor(account: Account) {
    this.#account = account;
  }

  async environments(): Promise<Named[]> {
    const { accountId } = this.#account;
    const orElse = (next: () => Promise<JsonObject[]>) => (error: unknown) =>
      error instanceof NotAvailable ? next() : Promise.reject(error);
    // Which of these exists, and who may use it, varies with the release.
    const environments = await this.#get('/session/', {})
      .then(({ data }) => objectsOf(objectOf(data).environments))
      .catch(
        orElse(() =>
          accountId
            ? this.#list(`/account/${encodeURIComponent(accountId)}/environments/`)
            : Promise.reject(new NotAvailable('')),
        ),
      )
      .catch(orElse(() => this.#list('/account/environments/')));
    return environments.map(named);
  }

  async farms(envId: string | undefined): Promise<Farm[]> {
    return (await this.#list(`/user/${await this.#environment(envId)}/farms/`)).map((farm) => ({
      ...named(farm),
      status: textOf(farm.status) && describeStatus(textOf(farm.status)).status,
      comment: textOf(farm.description),
    }));
  }

  async servers(envId: string | undefined, farmId: string): Promise<Server[]> {
    const base = `/user/${await this.#environment(envId)}`;
    const roles = await this.#list(`${base}/farms/${encodeURIComponent(farmId)}/farm-roles/`);
    const aliases = new Map(roles.map(({ id, alias }) => [textOf(id), textOf(alias)]));
    // The list under the farm's own path would need the right to change the farm.
    const servers = await this.#list(`${base}/servers/`, { farm: farmId });
    // A release that does not know the filter ignores it.
    const ofFarm = servers.filter(({ farm }) => textOf(objectOf(farm).id) === farmId);
    return withoutRepeats(
      ofFarm.flatMap((server) => toServer(server, aliases.get(textOf(objectOf(server.farmRole).id)))),
    );
  }

  async #environment(envId: string | undefined): Promise<string> {
    if (envId) return envId;
    const [only, another] = await this.environments();
    if (!only || another) throw new UsageError('no environment is chosen; see sssh env, then run sssh set-env ID');
    return only.id;
  }

  async #list(path: string, filter: Record<string, string> = {}): Promise<JsonObject[]> {
    const items: JsonObject[] = [];
    // We count the pages ourselves, so that no answer can send our signature elsewhere.
    for (let page = 1; page <= MAX_PAGES; page++) {
      const { data, pagination } = await this.#get(path, { ...filter, maxResults: PAGE_SIZE, pageNum: String(page) });
      if (!Array.isArray(data)) throw new SourceDown(`Scalr's answer for ${path} holds no list`);
      items.push(...objectsOf(data));
      // Past the last page, the link to the next one never ends.
      if (data.length === 0 || !objectOf(pagination).next) return items;
    }
    throw new Failure(`Scalr's list for ${path} goes on past the limit of ${MAX_PAGES} pages`);
  }

  #get(route: string, parameters: Record<string, string>): Promise<JsonObject> {
    const { url: endpoint, keyId, secret = '', apiVersion } = this.#account;
    const path = `/api/${apiVersion}${route}`;
    const query = canonicalQuery(parameters);
    // A proxy's prefix is sent, and not signed.
    const url = new URL(endpoint);
    Object.assign(url, { pathname: endpoint.pathname.replace(/\/$/, '') + path, search: query });
    const build = () => {
      const date = new Date().toISOString();
      const headers = {
        'x-scalr-key-id': keyId,
        'x-scalr-date': date,
        'x-scalr-signature': `V1-HMAC-SHA256 ${signV2Get(secret, date, path, query)}`,
      };
      return { url, method: 'GET' as const, headers };
    };
    return callScalr(build, (response) => readEnvelope(response, route));
  }
}

function readEnvelope({ status, body }: HttpResponse, route: string): JsonObject {
  let envelope: JsonObject | undefined;
  try {
    envelope = objectOf(JSON.parse(body));
  } catch {
    // A switched-off API answers in plain text.
  }
  if (status === 200 && envelope?.data) return envelope;
  if (status === 200) throw new SourceDown(`the answer for ${route} is cut short or not Scalr's; check API_HOST`);
  const [error] = objectsOf(envelope?.errors);
  const code = textOf(error?.code) ?? '';
  if (code === 'LimitExceeded') throw new SourceDown("Scalr's rate limit is used up");
  const reason = clip(
    textOf(error?.message) ?? (code || (/^\s*</.test(body) ? '' : body.trim()) || `HTTP ${status}`),
    300,
  );
  const message = `Scalr refused ${route}: ${reason}${/expired/.test(reason) ? " (this machine's clock is more than 5 minutes off)" : ''}`;
  throw status === 404 || code === 'PermissionViolation' ? new NotAvailable(message) : new Failure(message);
}

function named(item: JsonObject): Named {
  const id = textOf(item.id) ?? '';
  return { id, name: textOf(item.name) ?? id };
}

function toServer(server: JsonObject, alias: string | undefined): Server[] {
  const [id, hostname] = [textOf(server.id), textOf(server.hostname)];
  if (!id) return [];
  const first = (addresses: unknown) => textOf([addresses].flat()[0]);
  const type = textOf(server.type) ?? textOf(objectOf(server.instanceType).id);
  return [
    {
      id,
      name: alias ?? hostname ?? id,
      aliases: [hostname, textOf(server.cloudServerId)].flatMap((other) => other ?? []),
      publicAddress: first(server.publicIp),
      privateAddress: first(server.privateIp),
      ...describeStatus(textOf(server.status)),
      tags: withoutEmpty({
        role: alias,
        alias,
        index: textOf(server.index),
        platform: textOf(server.cloudPlatform),
        type,
        zone: textOf(server.cloudLocation),
      }),
    },
  ];
}
