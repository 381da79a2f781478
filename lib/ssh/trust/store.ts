import { existsSync, readFileSync, statSync } from 'node:fs';
import { errorCode, Failure } from '../../diag/errors.ts';
import { withHome } from '../../text/home.ts';
import { remembered } from '../../text/remembered.ts';
import { accountHome } from '../config/config-files.ts';
import type { Login } from '../login.ts';
import { type Checking, decideTrust, refusesNewKeys, type Trust } from './decide.ts';
import { isWellFormed, KnownHosts, type KnownKey } from './known-hosts.ts';
import { Pins } from './pins.ts';

const MAX_FILE_BYTES = 256 << 20;
const CHECKING: Record<string, Checking> = { true: 'yes', yes: 'yes', ask: 'ask', false: 'no', no: 'no' };

/** Gathers what the user's known_hosts files, the system's and our pins say of a server. */
export class TrustStore {
  readonly pins: Pins;
  readonly #files = new Map<string, KnownHosts>();
  readonly #paths = new Map<string, string[]>();

  constructor(pinsFile: string) {
    this.pins = new Pins(pinsFile);
    this.pins.prepare();
  }

  /** `mustBeKnown` refuses a key that is new, whatever the settings say. */
  trustOf(login: Login, { mustBeKnown = false } = {}): Trust {
    const { hop, settings, isCheckingGiven } = login;
    const chosen = settings.isChosen('stricthostkeychecking') && CHECKING[settings.get('stricthostkeychecking')];
    const checking = mustBeKnown ? 'yes' : chosen || 'accept-new';
    const hasStableName = hop.hasStableName === true;
    const files = this.#filesOf(login);
    const keysOf = (name: string | undefined) =>
      name === undefined ? [] : files.flatMap((file) => file.keysOf(name)).filter(isWellFormed);
    const [name, withoutPort] = namesOf(login);
    // Hashed names take a while to try, so only what can matter is looked up.
    const known = hasStableName || refusesNewKeys(checking) ? keysOf(name) : [];
    return decideTrust({
      checking,
      isCheckingGiven,
      hasStableName,
      pinned: this.pins.adopt(login, files),
      known,
      knownWithoutPort: refusesNewKeys(checking) && known.length === 0 ? keysOf(withoutPort) : [],
      hasRevocations: this.revoked(login).length > 0,
    });
  }

  /** Whichever hosts their lines name: a key that has been stolen is no good anywhere. */
  revoked(login: Login): KnownKey[] {
    return this.#filesOf(login).flatMap(({ revoked }) => revoked);
  }

  authorities(login: Login): KnownKey[] {
    const named = this.#filesOf(login).flatMap((file) => namesOf(login).flatMap((name) => file.authoritiesOf(name)));
    return [...named, ...this.pins.known.authoritiesOf(login.pin)];
  }

  /** The files that exist, of those that this setting lists. */
  pathsOf({ settings }: Login, setting: 'userknownhostsfile' | 'globalknownhostsfile'): string[] {
    const listed = settings.get(setting);
    return remembered(this.#paths, listed, () => splitPaths(listed));
  }

  #filesOf(login: Login): KnownHosts[] {
    const paths = [...this.pathsOf(login, 'userknownhostsfile'), ...this.pathsOf(login, 'globalknownhostsfile')];
    const others = paths.filter((path) => path !== this.pins.path);
    return [...others.map((path) => remembered(this.#files, path, () => readKnownHosts(path))), this.pins.known];
  }
}

/** The name that ssh looks up, then the one that it falls back on (`check_host_key` in sshconnect.c). */
function namesOf({ settings, port }: Login): [string] | [string, string] {
  const [alias, host] = [settings.get('hostkeyalias').toLowerCase(), settings.get('hostname')];
  if (alias) return [alias];
  return port === 22 ? [host] : [`[${host}]:${port}`, host];
}

/** `ssh -G` puts spaces between the paths, and does not mark those within one. */
function splitPaths(listed: string): string[] {
  return listed
    .split(/ (?=[/~])/)
    .map((path) => withHome(path, accountHome()))
    .flatMap((path) => (existsSync(path) ? [path] : path.split(' ').filter((part) => existsSync(part))))
    .filter((path) => path !== '/dev/null');
}

/** A file that cannot be read is an error: taken for empty, it would let any key in as new. */
function readKnownHosts(path: string): KnownHosts {
  try {
    const stats = statSync(path);
    if (!stats.isFile()) throw new Error('it is not a regular file');
    if (stats.size > MAX_FILE_BYTES) throw new Error(`it is larger than the limit of ${MAX_FILE_BYTES >> 20} MiB`);
    const bytes = readFileSync(path);
    if (/^(fffe|feff)/.test(bytes.toString('hex', 0, 2))) throw new Error('it is UTF-16, which ssh does not read');
    return new KnownHosts(bytes.toString('latin1'), path);
  } catch (error) {
    if (errorCode(error) === 'ENOENT') return new KnownHosts();
    throw new Failure(`cannot read the host keys in ${path}`, error);
  }
}
