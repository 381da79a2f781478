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
const hasEnvironment = (scalr, envId) => scalr.environments.some(({ id }) => id === Number(envId));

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
  const objection = form.get('AuthType') === 'ldap' ? objectionToLogin(form) : objectionToKey(scalr, form, envId);
  if (objection) return refuse(objection);
  if (scalr.rateLimited-- > 0) return [429, ''];

  const reply = (content) => [
    200,
    `<?xml version="1.0"?>\n<${action}Response>${leaf('TransactionID', 't')}${content}</${action}Response>\n`,
  ];
  if (action === 'EnvironmentsList')
    return reply(set('EnvironmentSet', scalr.environments, ({ id, name }) => leaf('ID', id) + leaf('Name', name)));
  if (action === 'FarmsList') return reply(set('FarmSet', farmsOf(scalr, envId), farmAsXml));
  const farm = farmsOf(scalr, envId).find(({ id }) => id === Number(form.get('FarmID')));
  return farm ? reply(detailsAsXml(farm)) : refuse(`Farm #${form.get('FarmID')} not found`);
}

function objectionToLogin(form) {
  if (form.get('Login') !== 'ann' || form.get('Password') !== SECRET) return 'Incorrect login or password';
}

function objectionToKey(scalr, form, envId) {
  for (const name of ['Signature', 'KeyID', 'TimeStamp']) if (!form.get(name)) return `${name} is missing`;
  if (form.get('KeyID') !== KEY_ID) return 'The specified KeyID does not exist';
  if (!hasEnvironment(scalr, envId)) return `Scalr_Environment Key#${envId} not found in database`;
  const expected = form.get('AuthVersion') === '3' && hmac(`${form.get('Action')}:${KEY_ID}:${form.get('TimeStamp')}`);
  if (form.get('Signature') !== expected) return "Signature doesn't match <&>";
}

function farmAsXml({ id, name, stopped, comment }) {
  return leaf('ID', id) + leaf('Name', name) + leaf('Status', stopped ? 0 : 1) + leaf('Comments', comment);
}

function detailsAsXml(farm) {
  const server = ({ id, publicIp, privateIp, status }) =>
    `<PlatformProperties>${leaf('ServerID', 'decoy')}</PlatformProperties>${leaf('ServerID', id)}${leaf('ExternalIP', publicIp)}${leaf('InternalIP', privateIp)}${leaf('Status', status)}`;
  const serversOf = (name) => farm.servers.filter((one) => one.role === name);
  const role = (name) =>
    leaf('ID', 1) +
    leaf('Name', name) +
    set('ServerSet', serversOf(name), server) +
    set('ScalingAlgorithmSet', [1], () => leaf('MetricName', 'x'));
  return `<Farm>${leaf('ID', farm.id)}${leaf('Status', 1)}</Farm>${set('FarmRoleSet', rolesOf(farm), role)}${leaf('Name', farm.name)}`;
}

const V2_ROUTES =
  /^\/api\/v1beta0\/(?:(session)|(account)\/environments|user\/(\d+)\/(farms|servers|farms\/(\d+)\/farm-roles))\/?$/;
const refuseV2 = (status, code, message) => [status, JSON.stringify({ meta: {}, errors: [{ code, message }] })];

function answerV2(scalr, request, url, prefix) {
  const path = url.pathname.startsWith(prefix) ? url.pathname.slice(prefix.length) : '';
  const [route, session, account, envId, kind, farmId] = V2_ROUTES.exec(path) ?? [];
  if (!route || (session && !scalr.hasSession)) return refuseV2(404, 'EndpointNotFound');
  const refusal = refusalOfSignature(request, url, path);
  if (refusal) return refusal;
  if (scalr.rateLimited-- > 0) return refuseV2(403, 'LimitExceeded');

  if (session) return [200, JSON.stringify({ data: { environments: scalr.environments } })];
  if (account) return pageOf(scalr.environments, url, path);
  if (!hasEnvironment(scalr, envId)) return refuseV2(403, 'ObjectNotFound', 'Invalid environment');
  const farms = farmsOf(scalr, envId);
  if (kind === 'farms') return pageOf(farms.map(farmAsJson), url, path);
  const farm = farms.find(({ id }) => id === Number(farmId ?? url.searchParams.get('farm')));
  if (kind === 'servers') return pageOf(serversAsJson(farm), url, path, { repeats: true });
  if (!farm) return refuseV2(404, 'ObjectNotFound');
  const roles = rolesOf(farm).map((alias, id) => ({ id, alias }));
  return pageOf(roles, url, path);
}

function refusalOfSignature({ headers, method }, url, path) {
  const date = headers['x-scalr-date'];
  if (!headers['x-scalr-key-id'] || !headers['x-scalr-signature'])
    return refuseV2(401, 'BadAuthentication', 'Unsigned request');
  if (Number.isNaN(Date.parse(date))) return refuseV2(400, 'BadRequest', 'Missing or invalid X-Scalr-Date header');
  if (headers['x-scalr-key-id'] !== KEY_ID) return refuseV2(401, 'BadAuthentication', 'Invalid API Key');
  if (Math.abs(Date.parse(date) - Date.now()) > 300_000)
    return refuseV2(401, 'BadAuthentication', 'Request is expired.');
  const query = [...url.searchParams]
    .map((pair) => pair.join('='))
    .sort()
    .join('&');
  if (headers['x-scalr-signature'] !== `V1-HMAC-SHA256 ${hmac(`${method}\n${date}\n${path}\n${query}\n`)}`)
    return refuseV2(401, 'BadAuthentication', 'Signature does not match');
}

function farmAsJson({ id, name, stopped, comment = '' }) {
  return { id, name, description: comment, status: stopped ? 'terminated' : 'running' };
}

function serversAsJson(farm) {
  const roles = farm ? rolesOf(farm) : [];
  return (farm?.servers ?? []).map(({ id, role, publicIp, privateIp, status }) => ({
    id,
    hostname: null,
    status: status.toLowerCase().replace(' ', '_'),
    publicIp: publicIp ? [publicIp] : [],
    privateIp: privateIp ? [privateIp] : [],
    farm: { id: farm.id },
    farmRole: { id: roles.indexOf(role) },
  }));
}

/** With `repeats`, ties in the launch time shift between pages. An emptied last page still links to a next one. */
function pageOf(all, { searchParams }, path, { repeats = false } = {}) {
  const [size, page] = [Number(searchParams.get('maxResults') ?? 100), Number(searchParams.get('pageNum') ?? 1)];
  if (!(size >= 1 && size <= 100 && page >= 1)) return refuseV2(400, 'InvalidValue');
  const start = (page - 1) * size;
  const shift = repeats && start < all.length ? 1 : 0;
  const data = all.slice(Math.max(0, start - shift), start + size);
  const next = all.length > size && (data.length >= size || data.length === 0) ? `${path}?pageNum=${page + 1}` : null;
  return [200, JSON.stringify({ meta: {}, data, pagination: { next }, warnings: [] }).replaceAll('/', '\\/')];
}
