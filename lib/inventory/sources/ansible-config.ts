import { existsSync, statSync } from 'node:fs';
import { homedir } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import { readUserFile } from '../../cli/user-file.ts';
import { withHome } from '../../text/home.ts';
import { type CfgValues, parseAnsibleCfg } from './ansible-cfg-file.ts';

export interface AnsibleValue {
  value: string;
  /** The variable or key that gave it, for messages. */
  origin: string;
  /** It did not come with the inventory. */
  isUsersOwn?: boolean;
}

/** By the name of the inventory variable that would override each. */
export type AnsibleDefaults = Record<string, AnsibleValue>;

/**
 * The keys of ansible.cfg, then the environment variables, that Ansible's ssh connection reads (`ansible-doc -t
 * connection ssh`). The last one set wins.
 */
const SOURCES: Record<string, string[]> = {
  ansible_connection: ['defaults.transport', 'ANSIBLE_TRANSPORT'],
  ansible_user: ['defaults.remote_user', 'ANSIBLE_REMOTE_USER'],
  ansible_port: ['defaults.remote_port', 'ANSIBLE_REMOTE_PORT'],
  ansible_private_key_file: ['defaults.private_key_file', 'ANSIBLE_PRIVATE_KEY_FILE'],
  ansible_ssh_args: ['ssh_connection.ssh_args', 'ANSIBLE_SSH_ARGS'],
  ansible_ssh_common_args: ['ssh_connection.ssh_common_args', 'ANSIBLE_SSH_COMMON_ARGS'],
  ansible_ssh_extra_args: ['ssh_connection.ssh_extra_args', 'ANSIBLE_SSH_EXTRA_ARGS'],
  ansible_ssh_executable: ['ssh_connection.ssh_executable', 'ANSIBLE_SSH_EXECUTABLE'],
  ansible_ssh_pkcs11_provider: ['ssh_connection.pkcs11_provider', 'ANSIBLE_PKCS11_PROVIDER'],
  ansible_ssh_timeout: ['defaults.timeout', 'ssh_connection.timeout', 'ANSIBLE_TIMEOUT', 'ANSIBLE_SSH_TIMEOUT'],
  ansible_host_key_checking: [
    'defaults.host_key_checking',
    'ssh_connection.host_key_checking',
    'ANSIBLE_HOST_KEY_CHECKING',
    'ANSIBLE_SSH_HOST_KEY_CHECKING',
  ],
};

/** What Ansible, started in `folder`, would use where the inventory says nothing. */
export async function readAnsibleDefaults(folder = '.'): Promise<AnsibleDefaults> {
  const local = resolve(folder, 'ansible.cfg');
  const { path, values } = await readConfig(folder);
  const valueIn = (source: string): AnsibleValue | undefined => {
    const [, key] = source.split('.');
    const written = key ? values.get(source) : process.env[source];
    if (written === undefined) return undefined;
    const value = withoutQuotes(written);
    if (!key) return { value, origin: `$${source}`, isUsersOwn: true };
    const inFolder =
      value && key === 'private_key_file' ? resolve(dirname(path ?? ''), withHome(value, homedir())) : value;
    return { value: inFolder, origin: `${key} of ${path}`, isUsersOwn: path !== local || path === namedConfig(folder) };
  };
  return Object.fromEntries(
    Object.entries(SOURCES).flatMap(([name, sources]) => {
      const found = sources.map(valueIn).findLast(Boolean);
      // An empty one wins too, and so unsets those before it.
      return found?.value ? [[name, found]] : [];
    }),
  );
}

/** The files and folders that Ansible, started here, reads when it is given no inventory. */
export async function configuredInventories(): Promise<string[]> {
  const { ANSIBLE_INVENTORY } = process.env;
  const { path = '', values } = await readConfig('.');
  const list = ANSIBLE_INVENTORY ?? values.get('defaults.inventory') ?? '/etc/ansible/hosts';
  const base = ANSIBLE_INVENTORY === undefined ? dirname(path) : '.';
  const entries = list.split(',').map((entry) => withoutQuotes(entry.trim()));
  return entries.filter(Boolean).map((entry) => resolve(base, withHome(entry, homedir())));
}

async function readConfig(folder: string): Promise<{ path: string | undefined; values: CfgValues }> {
  const path = findConfig(folder, resolve(folder, 'ansible.cfg'));
  if (!path) return { path, values: new Map() };
  return { path, values: parseAnsibleCfg((await readUserFile(path, { anyBytes: true })).text, path) };
}

/** Ansible drops one pair around a whole value (`unquote` in its parsing/quoting.py). */
function withoutQuotes(value: string): string {
  return /^(["'])(.*)(?<!\\)\1$/s.exec(value)?.[2] ?? value;
}

function findConfig(folder: string, local: string): string | undefined {
  // Ansible passes over one in a folder that anyone can write (`find_ini_config_file` in its config/manager.py).
  const isPrivate = ((statSync(folder, { throwIfNoEntry: false })?.mode ?? 0) & 0o002) === 0;
  const candidates = [
    namedConfig(folder),
    isPrivate && local,
    join(homedir(), '.ansible.cfg'),
    '/etc/ansible/ansible.cfg',
  ];
  return candidates.filter((path) => typeof path === 'string').find((path) => existsSync(path));
}

function namedConfig(folder: string): string | undefined {
  if (!process.env.ANSIBLE_CONFIG) return undefined;
  const path = resolve(folder, withHome(process.env.ANSIBLE_CONFIG, homedir()));
  return statSync(path, { throwIfNoEntry: false })?.isDirectory() ? join(path, 'ansible.cfg') : path;
}
