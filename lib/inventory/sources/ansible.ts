import { UsageError } from '../../diag/errors.ts';
import { append } from '../../text/collections.ts';
import { quoted } from '../../text/printable.ts';
import { isObject, type JsonObject, objectOf, textOf, withoutEmpty } from '../json.ts';
import type { Server } from '../server.ts';
import { staticHost } from './static-host.ts';

/** From `ansible-inventory --list`, with or without `--export`. */
export function parseAnsible(json: JsonObject, name: string): Server[] {
  const groups = new Map(
    Object.entries(json).flatMap(([group, body]) =>
      group === '_meta' ? [] : [[group, Array.isArray(body) ? { hosts: body } : objectOf(body)] as const],
    ),
  );
  const hostvars = new Map(Object.entries(objectOf(objectOf(json._meta).hostvars)));
  const parents = new Map<string, string[]>();
  const memberships = new Map<string, string[]>();
  for (const [group, body] of groups) {
    for (const child of namesIn(body.children)) append(parents, child, group);
    for (const host of namesIn(body.hosts)) append(memberships, host, group);
  }
  for (const host of hostvars.keys()) if (!memberships.has(host)) memberships.set(host, []);
  // ansible-inventory exits 0 with an empty list when it cannot read its own input.
  if (memberships.size === 0)
    throw new UsageError(`${name} lists no host; run ansible-inventory --list by hand and read its warnings`);

  const depths = groupDepths(groups);
  return [...memberships].map(([host, direct]) => {
    const all = new Set(['all', ...direct]);
    for (const group of all) for (const parent of parents.get(group) ?? []) all.add(parent);
    // As in Ansible: parents first, then by name, and the host's own variables last.
    const ordered = [...all].sort((a, b) => (depths.get(a) ?? 1) - (depths.get(b) ?? 1) || (a < b ? -1 : 1));
    const layers = [...ordered.map((group) => groups.get(group)?.vars), hostvars.get(host)];
    return toServer(
      host,
      ordered.filter((group) => group !== 'all'),
      new Map(layers.flatMap((layer) => Object.entries(objectOf(layer)))),
    );
  });
}

function toServer(host: string, groups: string[], variables: Map<string, unknown>): Server {
  const variable = (...names: string[]) =>
    names.map((name) => plain(variables.get(name))).find((value) => value !== undefined);
  const port = variable('ansible_port', 'ansible_ssh_port');
  const connection = variable('ansible_connection') ?? 'ssh';
  const server = staticHost(variable('ansible_host', 'ansible_ssh_host') ?? host, {
    id: host,
    name: host,
    groups,
    variables: withoutEmpty(
      Object.fromEntries(
        [...variables.keys()].filter((name) => !name.startsWith('ansible_')).map((name) => [name, variable(name)]),
      ),
    ),
    user: variable('ansible_user', 'ansible_ssh_user'),
    port: /^\d{1,5}$/.test(port ?? '') ? Number(port) : undefined,
    keyFile: variable('ansible_ssh_private_key_file', 'ansible_private_key_file'),
  });
  // Guessing at any of these could reach another machine.
  const unusable = ['host', 'ssh_host', 'port', 'ssh_port', 'user', 'ssh_user']
    .map((name) => `ansible_${name}`)
    .find((name) => (variables.get(name) ?? undefined) !== undefined && /^$|\{[{%]/.test(variable(name) ?? ''));
  if (unusable) return { ...server, state: 'down', status: `${unusable} is a template or encrypted` };
  if (port && !(Number(port) >= 1 && Number(port) <= 65_535 && server.port))
    return { ...server, state: 'down', status: `bad port ${quoted(port)}` };
  return /(^|\.)(ssh|smart|paramiko|paramiko_ssh)$/.test(connection)
    ? server
    : { ...server, state: 'down', status: `not ssh, but ${connection}` };
}

function plain(value: unknown): string | undefined {
  return typeof value === 'boolean' ? String(value) : textOf(isObject(value) ? value.__ansible_unsafe : value);
}

function namesIn(list: unknown): string[] {
  return Array.isArray(list) ? list.flatMap((item) => plain(item) ?? []) : [];
}

const MAX_GROUP_DEPTH = 32;

/** The longest way down from `all`. The bound also ends a cycle. */
function groupDepths(groups: Map<string, JsonObject>): Map<string, number> {
  const depths = new Map<string, number>();
  let level = new Set(['all']);
  for (let depth = 0; depth < MAX_GROUP_DEPTH && level.size > 0; depth++) {
    for (const group of level) depths.set(group, depth);
    level = new Set([...level].flatMap((group) => namesIn(groups.get(group)?.children)));
  }
  return depths;
}
