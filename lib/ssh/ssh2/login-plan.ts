import type { Algorithms } from 'ssh2';
import { matchesGlob } from '../../text/glob.ts';
import { type Hop, type SshOption, setsAny } from '../route.ts';
import { accountHome, type Resolved, UserConfig } from '../user-config.ts';
import { type Credential, Keyring } from './keyring.ts';

/** All that ssh2 needs for one hop. */
export interface LoginPlan {
  hop: Hop;
  host: string;
  port: number;
  user: string;
  credentials: Credential[];
  /** The variables that SendEnv names. */
  env: NodeJS.ProcessEnv;
  algorithms: Record<keyof typeof SSH2_ALGORITHMS, string[]> & Algorithms;
}

/** By the name of ssh's setting; the quickest first. */
const SSH2_ALGORITHMS = {
  kex: [
    'kexalgorithms',
    'curve25519-sha256 curve25519-sha256@libssh.org ecdh-sha2-nistp256 ecdh-sha2-nistp384 ecdh-sha2-nistp521 diffie-hellman-group14-sha256 diffie-hellman-group16-sha512 diffie-hellman-group-exchange-sha256 diffie-hellman-group14-sha1',
  ],
  cipher: [
    'ciphers',
    'aes128-gcm@openssh.com aes256-gcm@openssh.com aes128-ctr aes192-ctr aes256-ctr chacha20-poly1305@openssh.com',
  ],
  hmac: ['macs', 'hmac-sha2-256-etm@openssh.com hmac-sha2-512-etm@openssh.com hmac-sha2-256 hmac-sha2-512 hmac-sha1'],
  serverHostKey: [
    'hostkeyalgorithms',
    'ssh-ed25519 ecdsa-sha2-nistp256 ecdsa-sha2-nistp384 ecdsa-sha2-nistp521 rsa-sha2-512 rsa-sha2-256 ssh-rsa',
  ],
} as const;

/** Settings that ssh2 cannot honour, with the values that are harmless. */
const BEYOND_SSH2: Record<string, RegExp> = {
  addressfamily: /^any$/,
  bindaddress: /^$/,
  bindinterface: /^$/,
  certificatefile: /^(none)?$/,
  forwardagent: /^no$/,
  gssapidelegatecredentials: /^(no)?$/,
  hostbasedauthentication: /^no$/,
  knownhostscommand: /^(none)?$/,
  pkcs11provider: /^(none)?$/,
  preferredauthentications: /^(publickey.*)?$/,
  pubkeyauthentication: /^(true|yes)$/,
  revokedhostkeys: /^(none)?$/,
  setenv: /^$/,
};
const OWN_PROXY: Record<string, RegExp> = { proxycommand: /^(none)?$/, proxyjump: /^(none)?$/ };

export class LoginPlanner {
  readonly #config: UserConfig;
  readonly #keyring = new Keyring();
  readonly #home = accountHome();
  readonly #variables = Object.entries(process.env);

  constructor(options: SshOption[]) {
    this.#config = new UserConfig(options);
  }

  /** The plan, or why this hop needs OpenSSH. */
  async plan(hop: Hop, options: SshOption[], isTunnelled: boolean): Promise<LoginPlan | string> {
    if (setsAny(options, 'stricthostkeychecking', 'userknownhostsfile', 'globalknownhostsfile'))
      return 'another host-key policy was given';
    const resolved = await this.#config.resolve(hop, options);
    const value = (name: string) => resolved.get(name)?.[0] ?? '';
    const beyond = Object.entries({ ...BEYOND_SSH2, ...(isTunnelled ? {} : OWN_PROXY) }).find(
      ([name, harmless]) => !harmless.test(value(name)),
    );
    if (beyond) return `the ssh config sets ${beyond[0]}`;
    const algorithms = allowedAlgorithms(resolved);
    if (Object.values(algorithms).some((allowed) => allowed.length === 0))
      return 'the ssh config allows only algorithms that ssh2 lacks';

    const tokens: Record<string, string> = {
      '%%': '%',
      '%d': this.#home,
      '%h': value('hostname'),
      '%n': hop.address,
      '%p': value('port'),
      '%r': value('user'),
    };
    const agent = value('identityagent').replace(/^(SSH_AUTH_SOCK)?$/, '$SSH_AUTH_SOCK');
    const written = [agent, ...(resolved.get('identityfile') ?? [])];
    if (written.some((path) => /\$\{|^~[^/]/.test(path) || path.match(/%./g)?.some((token) => !(token in tokens))))
      return 'the ssh config has a path that only OpenSSH can expand';
    const [agentSocket = '', ...files] = written.map((path) =>
      path.replace(/%./g, (token) => tokens[token] ?? '').replace(/^~\//, `${this.#home}/`),
    );
    const hasOwnKeys = hop.keyFiles.length > 0 && !hop.areKeysGuessed;
    const credentials = await this.#keyring.credentials({
      files: hasOwnKeys ? hop.keyFiles : files,
      areDefaults: !hasOwnKeys && (hop.areKeysGuessed || written.includes('~/.ssh/id_ecdsa_sk')),
      onlyFiles: value('identitiesonly') === 'yes',
      agentSocket:
        agentSocket === 'none'
          ? undefined
          : agentSocket.startsWith('$')
            ? process.env[agentSocket.slice(1)]
            : agentSocket,
    });
    if (typeof credentials === 'string') return credentials;
    if (credentials.length === 0) return 'there is no key to offer';
    const env = this.#variablesNamed(resolved.get('sendenv') ?? []);
    const [host, port, user] = [value('hostname'), Number(value('port')), value('user')];
    return { hop, host, port, user, credentials, env, algorithms };
  }

  #variablesNamed(globs: string[]): NodeJS.ProcessEnv {
    return Object.fromEntries(this.#variables.filter(([name]) => globs.some((glob) => matchesGlob(glob, name))));
  }
}

function allowedAlgorithms(resolved: Resolved): LoginPlan['algorithms'] {
  const entries = Object.entries(SSH2_ALGORITHMS).map(([kind, [setting, supported]]) => {
    const allowed = resolved.get(setting)?.[0]?.split(',') ?? [];
    return [kind, supported.split(' ').filter((name) => allowed.includes(name))];
  });
  return Object.fromEntries(entries);
}
