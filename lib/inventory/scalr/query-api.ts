// The requests and replies follow Scalr's source: app/src/api/class.ScalrAPI_2_3_0.php and the versions before it.
import { Failure, UsageError } from '../../diag/errors.ts';
import { keepSecret } from '../../diag/secrets.ts';
import type { HttpResponse } from '../../net/http/http.ts';
import { clip } from '../../text/printable.ts';
import { withoutEmpty, withoutRepeats } from '../json.ts';
import { type Named, type Server, SourceDown } from '../server.ts';
import type { Account } from './account.ts';
import { callScalr, describeStatus, type Farm, type ScalrApi } from './api.ts';
import { canonicalQuery, signQuery } from './signing.ts';
import { Element } from './xml.ts';

const FARM_STATUSES = ['Terminated', 'Running', 'Terminating', 'Synchronizing'];

/** The XML Query API. None of its three calls is paged. */
export class QueryApi implements ScalrApi {
  readonly #account: Account;
  #ldapPassword: Promise<string> | undefined;

  constructor(account: Account) {
    this.#account = account;
  }

  async environments(): Promise<Named[]> {
    // Only LDAP needs one here, and a stale id would bar the very call that mends it.
    const envId = this.#account.secret === undefined ? this.#account.envId : undefined;
    return (await this.#call('EnvironmentsList', 'EnvironmentSet', { EnvID: envId })).map(named);
  }

  async farms(envId: string | undefined): Promise<Farm[]> {
    return (await this.#call('FarmsList', 'FarmSet', { EnvID: envId })).map((farm) => ({
      ...named(farm),
      status: FARM_STATUSES[Number(farm.text('Status'))] ?? farm.text('Status'),
      comment: farm.text('Comments'),
    }));
  }

  async servers(envId: string | undefined, farmId: string): Promise<Server[]> {
    const roles = await this.#call('FarmGetDetails', 'FarmRoleSet', { EnvID: envId, FarmID: farmId });
    return withoutRepeats(roles.flatMap((role) => role.items('ServerSet').map((server) => toServer(server, role))));
  }

  async #call(action: string, set: string, parameters: Record<string, string | undefined>): Promise<Element[]> {
    const { url, keyId, secret, apiVersion } = this.#account;
    const password = secret === undefined ? await (this.#ldapPassword ??= askLdapPassword(keyId)) : undefined;
    const build = () => {
      const TimeStamp = new Date().toISOString();
      const proof =
        secret === undefined
          ? { AuthType: 'ldap', Login: keyId, Password: password }
          : { AuthVersion: '3', KeyID: keyId, TimeStamp, Signature: signQuery(secret, action, keyId, TimeStamp) };
      const body = canonicalQuery(withoutEmpty({ Action: action, Version: apiVersion, ...parameters, ...proof }));
      return { url, method: 'POST' as const, headers: { 'content-type': 'application/x-www-form-urlencoded' }, body };
    };
    return callScalr(build, (response) => readItems(response, action, set));
  }
}

function readItems({ status, body }: HttpResponse, action: string, set: string): Element[] {
  if (status !== 200) throw new Failure(`Scalr answered HTTP ${status} to ${action}; check scalr_url and version`);
  // An error comes with HTTP 200, and its message is not escaped, so it cannot be parsed as XML.
  if (/^\s*(<\?xml[^>]*>\s*)?<Error>/.test(body)) {
    const message = body.slice(body.indexOf('<Message>') + '<Message>'.length, body.lastIndexOf('</Message>'));
    throw new Failure(`Scalr refused ${action}: ${clip(message.trim(), 300)}`);
  }
  const [root] = Element.parse(body.trim())?.children(`${action}Response`) ?? [];
  if (!root?.children(set).length)
    throw new SourceDown(`the answer to ${action} is cut short or not Scalr's; check scalr_url`);
  return root.items(set);
}

function named(element: Element): Named {
  const id = element.text('ID') ?? '';
  return { id, name: element.text('Name') ?? id };
}

function toServer(server: Element, role: Element): Server {
  const id = server.text('ServerID');
  if (!id) throw new SourceDown('Scalr listed a server without an id');
  const [name = id, alias] = [role.text('Name'), role.text('Alias')];
  const [platform] = server.children('PlatformProperties');
  return {
    id,
    name,
    aliases: [alias, platform?.text('InstanceID')].flatMap((other) => other ?? []),
    publicAddress: server.text('ExternalIP') ?? server.text('PublicIP'),
    privateAddress: server.text('InternalIP') ?? server.text('PrivateIP'),
    ...describeStatus(server.text('Status')),
    tags: withoutEmpty({
      role: name,
      alias,
      index: server.text('Index'),
      platform: role.text('Platform'),
      type: platform?.text('InstanceType'),
      zone: platform?.text('AvailabilityZone'),
    }),
  };
}

async function askLdapPassword(login: string): Promise<string> {
  const { askSecret } = await import('../../cli/prompt.ts');
  const password = process.env.SCALR_API_LDAP_PASSWORD || (await askSecret(`LDAP password for ${login}`));
  if (!password) throw new UsageError('LDAP needs a password; set SCALR_API_LDAP_PASSWORD, or run at a terminal');
  return keepSecret(password);
}
