import { UsageError } from '../diag/errors.ts';
import { quoted } from '../text/printable.ts';
import { shellQuote } from '../text/shell-words.ts';
import { type Hop, type Route, type SshOption, type SshPolicy, settingOf, wordsOf } from './route.ts';

/** A line of ssh_config, with its value already escaped. */
export type Setting = [name: string, value: string];

/** The user's options that are as much about the bastion as about the server. */
const FOR_BOTH_HOPS = new Set(
  `-F -v -q -c -m batchmode certificatefile ciphers connectionattempts connecttimeout globalknownhostsfile hostkeyalgorithms
  identitiesonly identityagent identityfile kexalgorithms loglevel macs pubkeyacceptedalgorithms serveralivecountmax
  serveraliveinterval stricthostkeychecking userknownhostsfile`.split(/\s+/),
);

/** Words that go in front of all else, for each hop. */
export interface Extras {
  target?: string[];
  bastion?: string[];
}

/** All of ssh's arguments up to the command. Its first value for a setting wins, so the user's come before ours. */
export function sshArguments({ target, bastion }: Route, policy: SshPolicy, extras: Extras = {}): string[] {
  const proxy: Setting[] = bastion ? [['ProxyCommand', proxyCommand(bastion, policy, extras.bastion)]] : [];
  return [...(extras.target ?? []), ...hopArguments(target, policy, policy.options, proxy)];
}

export function bastionArguments(bastion: Hop, policy: SshPolicy): string[] {
  return hopArguments(bastion, policy, optionsForBastion(policy.options), []);
}

export function optionsForBastion(options: SshOption[]): SshOption[] {
  return options.filter((option) => FOR_BOTH_HOPS.has(settingOf(option) ?? option[0]));
}

/** ssh expands % in this, then hands it to a shell. `-W` needs nothing but sshd on the bastion. */
export function proxyCommand(bastion: Hop, policy: SshPolicy, extra: string[] = []): string {
  const words = [...extra, ...bastionArguments(bastion, policy)].map(shellQuote).join(' ');
  if (/\p{Cc}/u.test(words)) throw new UsageError('an ssh option for the bastion holds a control character');
  return `ssh -W '[%h]:%p' ${withoutTokens(words)}`;
}

/** Who to log in as, with which key. */
export function loginSettings({ user, port, keyFiles, areKeysGuessed }: Hop): Setting[] {
  const settings: Setting[] = keyFiles.map((file) => ['IdentityFile', pathValue(file)]);
  if (keyFiles.length > 0 && !areKeysGuessed) settings.push(['IdentitiesOnly', 'yes']);
  if (user) settings.push(['User', user]);
  if (port) settings.push(['Port', String(port)]);
  return settings;
}

/** The pin is by id, readable by both transports, and the only thing that is trusted. */
export function trustSettings(
  { pin }: Hop,
  { knownHostsFile, connectTimeoutMs }: SshPolicy,
): { fixed: Setting[]; defaults: Setting[] } {
  return {
    fixed: [
      ['HostKeyAlias', pin],
      ['HashKnownHosts', 'no'],
    ],
    defaults: [
      ['UserKnownHostsFile', pathValue(knownHostsFile)],
      ['GlobalKnownHostsFile', '/dev/null'],
      ['StrictHostKeyChecking', 'accept-new'],
      ['CheckHostIP', 'no'],
      ['UpdateHostKeys', 'no'],
      ['NoHostAuthenticationForLocalhost', 'no'],
      // A shared connection is found by address, and may lead to the server that had it before.
      ['ControlPath', 'none'],
      ['ConnectTimeout', String(Math.ceil(connectTimeoutMs / 1000))],
    ],
  };
}

export function asOptions(settings: Setting[]): string[] {
  return settings.flatMap(([name, value]) => ['-o', `${name}=${value}`]);
}

/** Makes ssh run a shell command here once it has logged in. */
export function onLogin(command: string): string[] {
  return asOptions([
    ['PermitLocalCommand', 'yes'],
    ['LocalCommand', withoutTokens(command)],
  ]);
}

/** A path as a setting's value, where spaces would split it and % and ${ are expanded. */
export function pathValue(path: string): string {
  if (/\p{Cc}|\$\{/u.test(path)) throw new UsageError(`ssh cannot be given the path ${quoted(path)}; rename it`);
  return /^[\w./-]+$/.test(path) ? path : `"${withoutTokens(path).replace(/["\\]/g, '\\$&')}"`;
}

function hopArguments(hop: Hop, policy: SshPolicy, options: SshOption[], more: Setting[]): string[] {
  const { fixed, defaults } = trustSettings(hop, policy);
  return [
    ...asOptions(fixed),
    ...wordsOf(options),
    ...asOptions([...loginSettings(hop), ...defaults, ...more]),
    '--',
    hop.address,
  ];
}

function withoutTokens(text: string): string {
  return text.replaceAll('%', '%%');
}
