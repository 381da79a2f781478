import { existsSync } from 'node:fs';
import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import { UsageError } from '../../diag/errors.ts';
import { isObject } from '../json.ts';
import { configuredInventories } from './ansible-config.ts';

export interface Limits {
  deadlineMs: number;
  maxOutputBytes: number;
}

/** Lines that no hosts file has. */
const ANSIBLE_LINES = [
  // [web], [web:vars], but not [::1]
  /^\[[^\]:]*(:[a-z]+)?\]$/i,
  // web1 ansible_port=22
  /(^|\s)\w+\s*=/,
  // web:, hosts: {}, but not 2001:db8::
  /^[^\s:]+:(\s|$)/,
  // web[01:10]
  /\[\w+:\w+(:\d+)?\]/,
  /^(---|;)/,
];

/** Ansible's own INI or YAML, as opposed to a hosts file. */
export function looksLikeAnsible(text: string): boolean {
  const lines = text.split('\n').map((line) => line.slice(0, 1000).replace(/#.*/, '').trim());
  return lines.some((line) => ANSIBLE_LINES.some((pattern) => pattern.test(line)));
}

/** Bare names read alike in both, but Ansible may know more of them, such as their jump host. */
export async function isAnsiblesByPlace(path: string, text: string): Promise<boolean> {
  if (/^[^#\n]*(@|\S[ \t]+[^\s#]|\[\d+[-,])/m.test(text.slice(0, 1 << 16))) return false;
  if (hasHostOnTwoPorts(text)) return false;
  const isBesideVariables = ['group_vars', 'host_vars'].some((name) => existsSync(join(dirname(path), name)));
  if (isBesideVariables || /\.(ini|ya?ml)$/i.test(path)) return true;
  // A broken ansible.cfg is no reason to refuse a hosts file.
  const configured = await configuredInventories().catch(() => []);
  return configured.some((place) => place === resolve(path) || place === resolve(dirname(path)));
}

/** Ansible would keep only one of them. */
function hasHostOnTwoPorts(text: string): boolean {
  const logins = new Set(text.replace(/#.*/g, '').match(/\S+/g));
  const hosts = [...logins].map((login) => login.replace(/^([^:]+|\[.*\]):\d+$/, '$1'));
  return new Set(hosts).size < logins.size;
}

/** The layout of a YAML inventory, saved as JSON. In the output of `--list`, hosts and children are lists. */
export function isYamlLayout(json: string): boolean {
  if (!/"(hosts|children)"\s*:\s*\{/.test(json)) return false;
  try {
    const groups = Object.values(JSON.parse(json));
    return groups.some((group) => isObject(group) && (isObject(group.hosts) || isObject(group.children)));
  } catch {
    return false;
  }
}

/** What the user's ansible-inventory makes of a file or folder, as JSON. */
export async function listWithAnsible(path: string, name: string, limits: Limits): Promise<string> {
  const { outputOf, runTool } = await import('../../proc/child.ts');
  const { LC_ALL, LC_CTYPE, LANG } = process.env;
  const env = {
    // Ansible refuses to start in any other encoding (`initialize_locale` in its cli/__init__.py).
    LC_ALL: /utf-?8/i.test(LC_ALL || LC_CTYPE || LANG || '') ? LC_ALL : 'C.UTF-8',
    // Otherwise it warns, and lists what it could read as if that were all.
    ANSIBLE_INVENTORY_ANY_UNPARSED_IS_FAILED: 'true',
    ANSIBLE_INVENTORY_UNPARSED_FAILED: 'true',
    ANSIBLE_NOCOLOR: 'true',
  };
  const result = await runTool('ansible-inventory', [`--inventory=${resolve(path)}`, '--list'], { ...limits, env });
  if (result.status === 127)
    throw new UsageError(
      `${name} is an Ansible inventory, and reading it takes ansible-inventory, which is not installed; install Ansible, or give sssh the output of ansible-inventory --list`,
    );
  if (result.status) throw new UsageError(`ansible-inventory cannot read ${name}: ${complaintIn(result.stderr)}`);
  return outputOf('ansible-inventory', result, limits.deadlineMs);
}

/** For text that came from a pipe or a command. */
export async function listTextWithAnsible(text: string, name: string, limits: Limits): Promise<string> {
  const folder = await mkdtemp(join(tmpdir(), 'sssh-'));
  try {
    await writeFile(join(folder, 'inventory'), text, { mode: 0o600 });
    return await listWithAnsible(join(folder, 'inventory'), name, limits);
  } finally {
    await rm(folder, { recursive: true, force: true });
  }
}

/** Only where it failed. Its own words quote the line, which may hold a password. */
function complaintIn(stderr: string): string {
  const text = stderr.replace(/\s+/g, ' ');
  const line = /with ini plugin: \S+?:(\d+):/.exec(text)?.[1] ?? /line (\d+), column/.exec(text)?.[1];
  const [, error = 'it gives no reason'] = /^\[?ERROR\]?[!:] *(.*)/m.exec(stderr) ?? [];
  return `${line ? `see line ${line}` : error}; run it by hand for more`;
}
