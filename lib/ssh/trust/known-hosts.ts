import { createRequire } from 'node:module';
import { append } from '../../text/collections.ts';
import { matchesGlob } from '../../text/glob.ts';

export interface HostKey {
  type: string;
  base64: string;
}

export interface KnownKey extends HostKey {
  /** `@cert-authority`, `@revoked`, or empty. */
  marker: string;
  /** As written: patterns with commas between them, or one hashed name. */
  hosts: string;
  /** `FILE:LINE` */
  origin: string;
}

/** The lines of a known_hosts file, matched as OpenSSH matches them (sshd(8), SSH_KNOWN_HOSTS FILE FORMAT). */
export class KnownHosts {
  readonly revoked: KnownKey[] = [];
  readonly #authorities: KnownKey[] = [];
  readonly #byName = new Map<string, KnownKey[]>();
  /** Hashed, or with wildcards: each must be tried. */
  readonly #unindexed: KnownKey[] = [];

  constructor(text = '', path = '') {
    text.split('\n').forEach((line, at) => {
      const known = parseLine(line, `${path}:${at + 1}`);
      if (known) this.add(known);
    });
  }

  add(known: KnownKey): void {
    if (known.marker === '@revoked') this.revoked.push(known);
    else if (known.marker === '@cert-authority') this.#authorities.push(known);
    else if (known.marker !== '') return;
    else if (/[|*?!]/.test(known.hosts)) this.#unindexed.push(known);
    else for (const name of known.hosts.toLowerCase().split(',')) append(this.#byName, name, known);
  }

  keysOf(name: string): KnownKey[] {
    return [...this.keysNamed(name), ...this.#unindexed.filter(({ hosts }) => namesHost(hosts, name))];
  }

  /** Only where the name is written out, which is quick. */
  keysNamed(name: string): KnownKey[] {
    return this.#byName.get(name) ?? [];
  }

  keysNamedLike(glob: string): KnownKey[] {
    return [...this.#byName].flatMap(([name, keys]) => (matchesGlob(glob, name) ? keys : []));
  }

  authoritiesOf(name: string): KnownKey[] {
    return this.#authorities.filter(({ hosts }) => namesHost(hosts, name));
  }
}

// @cert-authority *.example.com,!old.example.com ssh-ed25519 AAAAC3Nz... a comment
export function parseLine(line: string, origin = ''): KnownKey | undefined {
  const words = line.trim().split(/\s+/);
  const marker = words[0]?.startsWith('@') ? (words.shift() as string) : '';
  const [hosts = '', type = '', base64 = ''] = words;
  return hosts === '' || hosts.startsWith('#') ? undefined : { marker, hosts, type, base64, origin };
}

let loadedCrypto: typeof import('node:crypto') | undefined;

/** Loading it takes 5 ms, which a short run with no hashed name is spared. */
function nodeCrypto(): typeof import('node:crypto') {
  loadedCrypto ??= createRequire(import.meta.url)('node:crypto') as typeof import('node:crypto');
  return loadedCrypto;
}

export function namesHost(hosts: string, name: string): boolean {
  if (hosts.startsWith('|')) {
    // |1|SALT|HMAC (`host_hash` in hostfile.c)
    const [, , salt = '', digest] = hosts.split('|');
    return nodeCrypto().createHmac('sha1', Buffer.from(salt, 'base64')).update(name).digest('base64') === digest;
  }
  const fitting = hosts
    .toLowerCase()
    .split(',')
    .filter((pattern) => matchesGlob(pattern.replace(/^!/, ''), name));
  return fitting.length > 0 && !fitting.some((pattern) => pattern.startsWith('!'));
}

/** A key starts with its own type (RFC 4253, 6.6). OpenSSH passes over a line where it does not. */
export function isWellFormed({ type, base64 }: HostKey): boolean {
  const blob = Buffer.from(base64, 'base64');
  return blob.length > 4 + type.length + 32 && blob.toString('latin1', 4, 4 + blob.readUInt32BE(0)) === type;
}

export function includesKey(keys: HostKey[], { base64 }: HostKey): boolean {
  return keys.some((key) => key.base64 === base64);
}
