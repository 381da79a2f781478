import { UsageError } from '../../diag/errors.ts';
import { append } from '../../text/collections.ts';
import { quoted } from '../../text/printable.ts';
import { isObject, type JsonObject, objectOf, textOf, withoutEmpty } from '../json.ts';
import type { Server } from '../server.ts';
import { staticHost } from './static-host.ts';

/** By their usual names, with any spelling that wins over that. */
const SSH_VARIABLES: Record<string, string[]> = {
  ansible_connection: [],
  ansible_ssh_args: [],
  ansible_ssh_common_args: [],
  ansible_ssh_extra_args: [],
  ansible_ssh_executable: [],
  ansible_ssh_pkcs11_provider: [],
  ansible_ssh_timeout: [],
  ansible_host_key_checking: ['ansible_ssh_host_key_checking'],
};
const KEY_VARIABLES = ['ansible_ssh_private_key_file', 'ansible_private_key_file'];
/** Stands for what is no text, so that it is refused as a template is. */
const UNREADABLE = '{{ }}';
const PASSWORD_VARIABLES = ['ansible_ssh_password', 'ansible_ssh_pass', 'ansible_password'];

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
  const depthOf = (group: string) => depths.get(group) ?? 1;
  const priorityOf = (group: string) => Number(plain(objectOf(groups.get(group)?.vars).ansible_group_priority) ?? 1);
  return [...memberships].map(([host, direct]) => {
    const all = new Set(['all', ...direct]);
    for (const group of all) for (const parent of parents.get(group) ?? []) all.add(parent);
    // As in Ansible: parents first, then by priority, then by name, and the host's own variables last
    // (`sort_groups` in its inventory/helpers.py).
    const ordered = [...all].sort(
      (a, b) => depthOf(a) - depthOf(b) || priorityOf(a) - priorityOf(b) || (a < b ? -1 : 1),
    );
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
  const port = variable('ansible_ssh_port', 'ansible_port');
  const connection = variable('ansible_connection') ?? 'ssh';
  const server = staticHost(variable('ansible_ssh_host', 'ansible_host') ?? host, {
    id: host,
    name: host,
    groups,
    variables: withoutEmpty(
      Object.fromEntries(
        [...variables.keys()].filter((name) => !name.startsWith('ansible_')).map((name) => [name, variable(name)]),
      ),
    ),
    user: variable('ansible_ssh_user', 'ansible_user'),
    port: /^\d{1,5}$/.test(port ?? '') ? Number(port) : undefined,
    keyFile: variable(...KEY_VARIABLES) ?? (KEY_VARIABLES.some((name) => variables.get(name)) ? UNREADABLE : undefined),
    sshVariables: sshVariablesOf(variables),
    passwordVariable: PASSWORD_VARIABLES.find((name) => variables.get(name)),
  });
  // Guessing at any of these could reach another machine.
  const unusable = ['host', 'ssh_host', 'port', 'ssh_port', 'user', 'ssh_user']
    .map((name) => `ansible_${name}`)
    .find((name) => (variables.get(name) ?? undefined) !== undefined && /^$|\{[{%]/.test(variable(name) ?? ''));
  if (unusable) return { ...server, state: 'down', status: `${unusable} is a template or encrypted` };
  if (port && !(Number(port) >= 1 && Number(port) <= 65_535 && server.port))
    return { ...server, state: 'down', status: `bad port ${quoted(port)}` };
  return isSshConnection(connection) ? server : { ...server, state: 'down', status: `not ssh, but ${connection}` };
}

export function isSshConnection(plugin: string): boolean {
  return /(^|\.)(ssh|smart|paramiko|paramiko_ssh)$/.test(plugin);
}

function sshVariablesOf(variables: Map<string, unknown>): Server['sshVariables'] {
  const entries = Object.entries(SSH_VARIABLES).flatMap(([name, stronger]) => {
    const origin = [...stronger, name].find((spelling) => (variables.get(spelling) ?? undefined) !== undefined);
    if (!origin) return [];
    const raw = variables.get(origin);
    return [[name, { value: plain(raw) ?? (typeof raw === 'string' ? '' : UNREADABLE), origin }]];
  });
  return entries.length > 0 ? Object.fromEntries(entries) : undefined;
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
