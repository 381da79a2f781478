import { UsageError } from '../../diag/errors.ts';
import { shellQuote } from '../../text/shell-words.ts';
import type { Login } from '../login.ts';
import { withoutSettings, wordsOf } from '../route.ts';
import { contradictoryKeys } from '../trust/refusals.ts';
import type { TrustStore } from '../trust/store.ts';
import { trustSettings } from './trust-settings.ts';
import { asOptions, loginSettings, type Setting, withoutTokens } from './values.ts';

/** What is added to one login. */
export interface Extras {
  /** Words that go in front of all else, and so win. */
  first?: string[];
  /** Takes the place of a login to the hop before. */
  proxyCommand?: string;
}

/** All of ssh's arguments up to the command. Its first value for a setting wins. */
export function hopArguments(login: Login, trust: Setting[], { first = [], proxyCommand }: Extras): string[] {
  const options = proxyCommand ? withoutSettings(login.options, '-J', 'proxyjump', 'proxycommand') : login.options;
  return [
    ...first,
    ...asOptions([...trust, timeoutSetting(login)]),
    ...wordsOf(options),
    ...asOptions([...loginSettings(login.hop), NO_SHARING, ...proxySettings(login, proxyCommand)]),
    '--',
    login.hop.address,
  ];
}

/** A shared connection is found by address, and may lead to the server that had it before. */
export const NO_SHARING: Setting = ['ControlPath', 'none'];

export function timeoutSetting({ timeoutMs }: Login): Setting {
  return ['ConnectTimeout', String(Math.ceil(timeoutMs / 1000))];
}

export function proxySettings({ settings }: Login, proxyCommand: string | undefined): Setting[] {
  if (!proxyCommand) return [];
  const withoutFdPass: Setting[] = settings.isOn('proxyusefdpass') ? [['ProxyUseFdpass', 'no']] : [];
  return [...withoutFdPass, ['ProxyCommand', proxyCommand]];
}

/** Arguments that stand alone: each earlier hop is an ssh of its own, in the ProxyCommand of the next. */
export function chainArguments(login: Login, store: TrustStore, extrasOf = (_: Login): Extras => ({})): string[] {
  const extras = extrasOf(login);
  const proxyCommand = extras.proxyCommand ?? (login.via && proxyThrough(login.via, store, extrasOf));
  return hopArguments(login, standingTrust(login, store), { ...extras, proxyCommand });
}

/**
 * ssh expands % in this, then hands it to a shell (ProxyCommand in ssh_config(5)). `-W` needs nothing but sshd on the
 * gateway.
 */
export function proxyThrough(gateway: Login, store: TrustStore, extrasOf?: (login: Login) => Extras): string {
  return `ssh -W '[%h]:%p' ${asProxyWords(chainArguments(gateway, store, extrasOf))}`;
}

export function asProxyWords(words: string[]): string {
  const text = words.map(shellQuote).join(' ');
  if (/\p{Cc}/u.test(text)) throw new UsageError('an ssh option for the bastion holds a control character');
  return withoutTokens(text);
}

/** Throws if no key could be trusted. */
export function standingTrust(login: Login, store: TrustStore): Setting[] {
  const trust = store.trustOf(login);
  if (trust.isContradictory) throw contradictoryKeys(login, trust).at(login);
  return trustSettings(login, trust, store);
}

/** Makes ssh run a shell command here once it has logged in, and then the user's own. */
export function onLogin({ settings }: Login, command: string): string[] {
  const usersOwn = settings.isOn('permitlocalcommand') ? settings.get('localcommand') : '';
  return asOptions([
    ['PermitLocalCommand', 'yes'],
    ['LocalCommand', [withoutTokens(command), usersOwn].filter(Boolean).join('; ')],
  ]);
}
