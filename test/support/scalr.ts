// A stand-in for Scalr that checks what Scalr checks, in the same order. It shares no code with the client.
import { createHmac } from 'node:crypto';
import { createServer } from 'node:http';
import { createServer as createTlsServer } from 'node:https';
import { text } from 'node:stream/consumers';
import { listen } from './processes.ts';

export const KEY_ID = '0123456789abcdef';
export const SECRET = 'sssh+Test/Secret0123456789abc==';

const hmac = (signed) => createHmac('sha256', SECRET).update(signed).digest('base64');

export const scalrServer = (n, role, publicIp, privateIp, status = 'Running') => ({
  id: `${String(n).padStart(8, '0')}-aaaa-4bbb-8ccc-dddddddddddd`,
  role,
  publicIp,
  privateIp,
  status,
});

/** `farms` may be changed at any time. `sabotage` may answer a request instead, by returning true. */
export async function startScalr(t, { farms, tls, prefix = '' }) {
  const scalr = {
    environments: [
      { id: 158, name: 'US-EAST-9' },
      { id: 7, name: 'café & <staging>' },
    ],
    farms,
    requests: [],
    rateLimited: 0,
    hasSession: true,
    sabotage: undefined,
  };
  const handle = async (request, response) => {
    const url = new URL(request.url, 'http://scalr');
    const body = await text(request);
    scalr.requests.push(`${request.url} ${body}`);
    if (scalr.sabotage?.(response)) return;
    const isQuery = url.pathname === '/api/api.php';
    const [status, answer] = isQuery
      ? answerQuery(scalr, new URLSearchParams(body))
      : answerV2(scalr, request, url, prefix);
    response.writeHead(status, { 'content-type': isQuery ? 'text/xml' : 'application/json' }).end(answer);
  };
  const port = await listen(t, tls ? createTlsServer(tls, handle) : createServer(handle));
  const scheme = tls ? 'https' : 'http';
  return Object.assign(scalr, {
    port,
    ini: `[api]\nscalr_url = ${scheme}://127.0.0.1:${port}/api/api.php\nscalr_key_id = ${KEY_ID}\nscalr_api_key = ${SECRET}\nenv_id = 158\n`,
    yaml: `API_HOST: 127.0.0.1:${port}${prefix}\nAPI_SCHEME: ${scheme}\nAPI_KEY_ID: '${KEY_ID}'\nAPI_SECRET_KEY: ${SECRET}\nenvId: '158'\n`,
  });
}

const farmsOf = (scalr, envId) => scalr.farms.filter(({ env = 158 }) => env === Number(envId));
const rolesOf = (farm) => [...new Set(farm.servers.map(({ role }) => role))];

function answerQuery(scalr, form) {
  const refuse = (message) => [
    200,
    `<?xml version="1.0"?>\n<Error>\n\t<TransactionID>t</TransactionID>\n\t<Message>${message}</Message>\n</Error>`,
  ];
  const action = form.get('Action');
  const envId = form.get('EnvID') || scalr.environments[0].id;
  if (form.get('Version') !== '2.3.0') return [400, ''];
  if (!['EnvironmentsList', 'FarmsList', 'FarmGetDetails'].includes(action))
    return refuse(`Action '${action}' is not defined`);
  if (form.get('AuthType') === 'ldap') {
    if (form.get('Login') !== 'ann' || form.get('Password') !== SECRET) return refuse('Incorrect login or password');
  } else {
    for (const name of ['Signature', 'KeyID', 'TimeStamp']) if (!form.get(name)) return refuse(`${name} is missing`);
    if (form.get('KeyID') !== KEY_ID) return refuse('The specified KeyID does not exist');
    if (!scalr.environments.some(({ id }) => id === Number(envId)))
      return refuse(`Scalr_Environment Key#${envId} not found in database`);
    const expected = form.get('AuthVersion') === '3' && hmac(`${action}:${KEY_ID}:${form.get('TimeStamp')}`);
    if (form.get('Signature') !== expected) return refuse("Signature doesn't match <&>");
  }
  if (scalr.rateLimited-- > 0) return [429, ''];

  const leaf = (name, value = '') => {
    const escaped = /[<>&]/.test(value)
      ? `<![CDATA[${value}]]>`
      : String(value).replace(/[^ -~]/gu, (one) => `&#x${one.codePointAt(0).toString(16)};`);
    return `<${name}>${escaped}</${name}>`;
  };
  const set = (name, items, render) =>
    items.length === 0
      ? `<${name}/>`
      : `<${name}>${items.map((item) => `<Item>${render(item)}</Item>`).join('')}</${name}>`;
  const reply = (content) => [
    200,
    `<?xml version="1.0"?>\n<${action}Response>${leaf('TransactionID', 't')}${content}</${action}Response>\n`,
  ];
  if (action === 'EnvironmentsList')
    return reply(set('EnvironmentSet', scalr.environments, ({ id, name }) => leaf('ID', id) + leaf('Name', name)));
  if (action === 'FarmsList') {
    return reply(
      set(
        'FarmSet',
        farmsOf(scalr, envId),
        ({ id, name, stopped, comment }) =>
          leaf('ID', id) + leaf('Name', name) + leaf('Status', stopped ? 0 : 1) + leaf('Comments', comment),
      ),
    );
  }
  const farm = farmsOf(scalr, envId).find(({ id }) => id === Number(form.get('FarmID')));
  if (!farm) return refuse(`Farm #${form.get('FarmID')} not found`);
  const server = ({ id, publicIp, privateIp, status }) =>
    `<PlatformProperties>${leaf('ServerID', 'decoy')}</PlatformProperties>${leaf('ServerID', id)}${leaf('ExternalIP', publicIp)}${leaf('InternalIP', privateIp)}${leaf('Status', status)}`;
  const role = (name) =>
    leaf('ID', 1) +
    leaf('Name', name) +
    set(
      'ServerSet',
      farm.servers.filter((one) => one.role === name),
      server,
    ) +
    set('ScalingAlgorithmSet', [1], () => leaf('MetricName', 'x'));
  return reply(
    `<Farm>${leaf('ID', farm.id)}${leaf('Status', 1)}</Farm>${set('FarmRoleSet', rolesOf(farm), role)}${leaf('Name', farm.name)}`,
  );
}

function answerV2(scalr, { headers, method }, url, prefix) {
  const refuse = (status, code, message) => [status, JSON.stringify({ meta: {}, errors: [{ code, message }] })];
  const path = url.pathname.startsWith(prefix) ? url.pathname.slice(prefix.length) : '';
  const route =
    /^\/api\/v1beta0\/(?:(session)|(account)\/environments|user\/(\d+)\/(farms|servers|farms\/(\d+)\/farm-roles))\/?$/.exec(
      path,
    );
  if (!route || (route[1] && !scalr.hasSession)) return refuse(404, 'EndpointNotFound');
  const date = headers['x-scalr-date'];
  if (!headers['x-scalr-key-id'] || !headers['x-scalr-signature'])
    return refuse(401, 'BadAuthentication', 'Unsigned request');
  if (Number.isNaN(Date.parse(date))) return refuse(400, 'BadRequest', 'Missing or invalid X-Scalr-Date header');
  if (headers['x-scalr-key-id'] !== KEY_ID) return refuse(401, 'BadAuthentication', 'Invalid API Key');
  if (Math.abs(Date.parse(date) - Date.now()) > 300_000) return refuse(401, 'BadAuthentication', 'Request is expired.');
  const query = [...url.searchParams]
    .map((pair) => pair.join('='))
    .sort()
    .join('&');
  if (headers['x-scalr-signature'] !== `V1-HMAC-SHA256 ${hmac(`${method}\n${date}\n${path}\n${query}\n`)}`)
    return refuse(401, 'BadAuthentication', 'Signature does not match');
  if (scalr.rateLimited-- > 0) return refuse(403, 'LimitExceeded');

  const [, session, account, envId, kind, farmId] = route;
  if (session) return [200, JSON.stringify({ data: { environments: scalr.environments } })];
  if (!account && !scalr.environments.some(({ id }) => id === Number(envId)))
    return refuse(403, 'ObjectNotFound', 'Invalid environment');
  const farms = farmsOf(scalr, envId);
  const farm = farms.find(({ id }) => id === Number(farmId ?? url.searchParams.get('farm')));
  if (farmId && !farm) return refuse(404, 'ObjectNotFound');
  const lists = {
    farms: () =>
      farms.map(({ id, name, stopped, comment = '' }) => ({
        id,
        name,
        description: comment,
        status: stopped ? 'terminated' : 'running',
      })),
    servers: () =>
      (farm?.servers ?? []).map(({ id, role, publicIp, privateIp, status }) => ({
        id,
        hostname: null,
        status: status.toLowerCase().replace(' ', '_'),
        publicIp: publicIp ? [publicIp] : [],
        privateIp: privateIp ? [privateIp] : [],
        farm: { id: farm.id },
        farmRole: { id: rolesOf(farm).indexOf(role) },
      })),
  };
  const all = account ? scalr.environments : farmId ? rolesOf(farm).map((alias, id) => ({ id, alias })) : lists[kind]();
  const [size, page] = [
    Number(url.searchParams.get('maxResults') ?? 100),
    Number(url.searchParams.get('pageNum') ?? 1),
  ];
  if (!(size >= 1 && size <= 100 && page >= 1)) return refuse(400, 'InvalidValue');
  // Ties in the launch time shift between pages, and an emptied last page still links to a next one.
  const data = all.slice(
    Math.max(0, (page - 1) * size - (kind === 'servers' && page * size - size < all.length ? 1 : 0)),
    page * size,
  );
  const next = all.length > size && (data.length >= size || data.length === 0) ? `${path}?pageNum=${page + 1}` : null;
  return [200, JSON.stringify({ meta: {}, data, pagination: { next }, warnings: [] }).replaceAll('/', '\\/')];
}
