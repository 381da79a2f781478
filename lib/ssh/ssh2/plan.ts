import { runTool } from '../../proc/child.ts';
import { matchesGlob } from '../../text/glob.ts';
import { accountHome } from '../config/config-files.ts';
import type { RunContext } from '../context.ts';
import { type Login, withTokens } from '../login.ts';
import { NeedsOpenSsh } from '../transport.ts';
import { type AlgorithmLists, allowedAlgorithms, signatureAlgorithms } from './algorithms.ts';
import { settingBeyondSsh2 } from './eligibility.ts';
import { type Credential, Keyring, type WantedKeys } from './keyring.ts';

/** What ssh2 needs for one login, beyond the login itself. */
export interface Ssh2Plan {
  credentials: Credential[];
  /** The variables that SendEnv names. */
  env: NodeJS.ProcessEnv;
  algorithms: AlgorithmLists;
}

export class Planner {
  readonly #context: RunContext;
  readonly #keyring: Keyring;
  readonly #home = accountHome();
  readonly #variables = Object.entries(process.env);
  #hasTicket: Promise<boolean> | undefined;

  constructor(context: RunContext) {
    this.#context = context;
    this.#keyring = new Keyring(context.stop);
  }

  async plan(login: Login): Promise<Ssh2Plan | NeedsOpenSsh> {
    const { settings } = login;
    const { store, asking } = this.#context;
    const hasKerberosTicket = settings.isOn('gssapiauthentication') && (await this.#hasKerberosTicket());
    const beyond = settingBeyondSsh2(settings, { isCarried: login.via !== undefined, hasKerberosTicket });
    if (beyond) return new NeedsOpenSsh(`the ssh config sets ${beyond}`);
    // ssh2 is never shown a host's certificate, so it could not tell that its authority is revoked either.
    if (store.authorities(login).length > 0) return new NeedsOpenSsh('known_hosts has a @cert-authority for the host');
    if (store.revoked(login).length > 0) return new NeedsOpenSsh('known_hosts has a @revoked key');
    const algorithms = allowedAlgorithms(settings);
    if (Object.values(algorithms).some((allowed) => allowed.length === 0))
      return new NeedsOpenSsh('the ssh config allows only algorithms that ssh2 lacks');

    const wanted = this.#wantedKeys(login);
    if (!wanted) return new NeedsOpenSsh('the ssh config has a path that only OpenSSH can expand');
    const credentials = await this.#keyring.credentials(wanted);
    if (credentials instanceof NeedsOpenSsh) return credentials;
    if (credentials.length === 0 && !asking.answererFor(login)) return new NeedsOpenSsh('there is no key to offer');
    const hasRsaKey = credentials.some(({ key }) => key.type === 'ssh-rsa');
    const signatures = signatureAlgorithms(settings);
    if (signatures.length === 0) return new NeedsOpenSsh('ssh does not say which kinds of key it would offer');
    if (hasRsaKey && signatures.includes('ssh-rsa') && !signatures.includes('rsa-sha2-256'))
      return new NeedsOpenSsh('the ssh config insists on RSA with SHA-1');
    const globs = settings.all('sendenv');
    const env = Object.fromEntries(this.#variables.filter(([name]) => globs.some((glob) => matchesGlob(glob, name))));
    return { credentials, env, algorithms };
  }

  #wantedKeys(login: Login): WantedKeys | undefined {
    const { settings, hop } = login;
    const written = settings.all('identityfile').filter((path) => path !== 'none');
    if (written.some((path) => /\$\{|^~[^/]/.test(path) || /%[^%dhnpr]/.test(path.replaceAll('%%', ''))))
      return undefined;
    const home = this.#home.replaceAll('%', '%%');
    const files = written.map((path) =>
      withTokens(
        path.replace(/^~(?=\/)|%./g, (token) => (token === '~' || token === '%d' ? home : token)),
        login,
      ),
    );
    const [agent = '$SSH_AUTH_SOCK'] = settings.all('identityagent');
    const variable = /^(?:\$(\w+)|(SSH_AUTH_SOCK))$/.exec(agent);
    // From 8.4, ssh -G has expanded the rest.
    if (!variable && /^~|[%$]/.test(agent)) return undefined;
    const socket = variable ? process.env[variable[1] ?? variable[2] ?? ''] : agent;
    return {
      files,
      chosenFiles:
        hop.areKeysGuessed || !settings.isChosen('identityfile') ? [] : hop.keyFiles.length > 0 ? hop.keyFiles : files,
      onlyFiles: settings.isOn('identitiesonly'),
      agentSocket: socket === 'none' ? undefined : socket,
      mayAsk: !settings.isOn('batchmode'),
      mayUseKeychain: settings.mayUseKeychain,
    };
  }

  #hasKerberosTicket(): Promise<boolean> {
    this.#hasTicket ??= runTool('klist', ['-s'], { deadlineMs: 2000 }).then(({ status }) => status === 0);
    return this.#hasTicket;
  }
}
