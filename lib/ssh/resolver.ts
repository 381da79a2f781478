import { UsageError } from '../diag/errors.ts';
import { settleAll } from '../sys/settle.ts';
import { type Jump, jumpOfProxyCommand, parseProxyJump } from './config/jumps.ts';
import { ConfigTooSlow, UserConfig } from './config/user-config.ts';
import { type Login, withTokens } from './login.ts';
import {
  checkHop,
  type Hop,
  type Route,
  type SshOption,
  type SshPolicy,
  setsAny,
  settingOf,
  withoutSettings,
} from './route.ts';
import { canonicalHost, pinOfPlace, releasedAddressPin } from './trust/pin-names.ts';

const MAX_HOPS = 8;
/** The longest that a timer can wait, less room for what is added to it. */
const NO_TIMEOUT_MS = 2 ** 30;

/** The user's options that are as much about the bastion as about the server. */
const FOR_BOTH_HOPS = new Set(
  `-F -v -q -c -m batchmode casignaturealgorithms certificatefile ciphers connectionattempts connecttimeout
  globalknownhostsfile hostkeyalgorithms identitiesonly identityagent identityfile kexalgorithms knownhostscommand
  loglevel macs pubkeyacceptedalgorithms pubkeyacceptedkeytypes requiredrsasize revokedhostkeys serveralivecountmax
  serveraliveinterval stricthostkeychecking userknownhostsfile`.split(/\s+/),
);

/** Follows routes through the user's ssh config, to the logins that ssh itself would make. */
export class Resolver {
  readonly #policy: SshPolicy;
  readonly #config: UserConfig;

  constructor(policy: SshPolicy, command: string[]) {
    this.#policy = policy;
    this.#config = new UserConfig(command);
  }

  /** Without a bastion, the target's own ProxyJump or ProxyCommand is followed. */
  async resolve({ target, bastion }: Route): Promise<Login> {
    const via = bastion && (await this.resolveBastion(bastion));
    return this.#resolve(target, 'server', this.#policy.options, via, 1);
  }

  /** For work that needs every one of these. Once ssh has been too slow for one, the rest do not each wait as long. */
  allOf<Result>(resolving: Promise<Result>[]): Promise<Result[]> {
    for (const one of resolving) one.catch((error) => error instanceof ConfigTooSlow && this.callOff(error));
    return settleAll(resolving);
  }

  /** What is still waiting to ask ssh fails with this reason. */
  callOff(reason: Error): void {
    this.#config.callOff(reason);
  }

  resolveBastion(bastion: Hop): Promise<Login> {
    const given = this.#policy.options.filter((option) => FOR_BOTH_HOPS.has(settingOf(option) ?? option[0]));
    return this.#resolve(bastion, 'bastion', given, undefined, 1);
  }

  async #resolve(
    hop: Hop,
    role: Login['role'],
    given: SshOption[],
    bastion: Login | undefined,
    depth: number,
  ): Promise<Login> {
    if (depth > MAX_HOPS)
      throw new UsageError(`ProxyJump leads through more than ${MAX_HOPS} hosts, or in a circle, at ${hop.label}`);
    // Of all ssh's options, only with -F does the last one win.
    const options = [...given, ...withoutSettings(hop.options ?? [], ...(setsAny(given, '-F') ? ['-F'] : []))];
    const settings = await this.#config.settingsOf(hop, options, { isExact: role !== 'server' });
    const place = {
      hop,
      host: canonicalHost(settings.get('hostname')),
      port: Number(settings.get('port')),
      user: settings.get('user'),
    };

    const [proxyJump, ownCommand] = bastion ? [] : [settings.get('proxyjump'), settings.get('proxycommand')];
    const inherited = options.filter(([flag]) => flag === '-v' || (proxyJump && flag === '-F'));
    const jump = proxyJump ? parseProxyJump(withTokens(proxyJump, place)) : jumpOfProxyCommand(ownCommand ?? '');
    const via = jump ? await this.#resolve(hopOfJump(jump), 'jump host', inherited, undefined, depth + 1) : bastion;
    const proxyCommand = (!via && ownCommand) || undefined;

    const way = via?.pin ?? (proxyCommand && withTokens(proxyCommand.replaceAll('%r', ''), place));
    return {
      ...place,
      role,
      options,
      settings,
      via,
      proxyCommand,
      pin: hop.isPinnedByAddress ? pinOfPlace({ ...place, alias: settings.get('hostkeyalias'), way }) : hop.pin,
      timeoutMs: this.#timeoutMs(settings.get('connecttimeout'), given),
      isCheckingGiven: setsAny(given, 'stricthostkeychecking'),
    };
  }

  /** `configured` is ssh's ConnectTimeout, in seconds. */
  #timeoutMs(configured: string, given: SshOption[]): number {
    const { connectTimeoutMs, isTimeoutChosen } = this.#policy;
    const isOursUsed = configured === '' || (isTimeoutChosen && !setsAny(given, 'connecttimeout'));
    return isOursUsed ? connectTimeoutMs : Math.min(Number(configured) * 1000 || NO_TIMEOUT_MS, NO_TIMEOUT_MS);
  }
}

function hopOfJump({ host, user, port, options }: Jump): Hop {
  const pin = releasedAddressPin(host, port);
  const trust = { pin, isPinnedByAddress: true, hasStableName: true };
  return checkHop({ label: host, address: host, user, port, options, keyFiles: [], ...trust });
}
