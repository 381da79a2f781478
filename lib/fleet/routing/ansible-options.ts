import { UsageError } from '../../diag/errors.ts';
import { parseProxyJump } from '../../ssh/config/jumps.ts';
import type { SshOption } from '../../ssh/route.ts';
import { quoted } from '../../text/printable.ts';
import { splitWords } from '../../text/shell-words.ts';

const words = (text: string) => new Set(text.trim().split(/\s+/));

/** Settings that run nothing here, load no code, write no file and hand the server nothing of ours. */
const SAFE = words(`
  addressfamily batchmode bindaddress bindinterface casignaturealgorithms certificatefile challengeresponseauthentication
  checkhostip ciphers compression connectionattempts connecttimeout globalknownhostsfile gssapiauthentication
  hashknownhosts hostkeyalgorithms hostkeyalias hostname identitiesonly identityfile ipqos kbdinteractiveauthentication
  kexalgorithms loglevel macs numberofpasswordprompts passwordauthentication port preferredauthentications proxyjump
  pubkeyacceptedalgorithms pubkeyacceptedkeytypes pubkeyauthentication rekeylimit requesttty requiredrsasize
  revokedhostkeys serveralivecountmax serveraliveinterval stricthostkeychecking tcpkeepalive updatehostkeys user
  userknownhostsfile verifyhostkeydns`);
/** Safe when they are turned off. */
const SAFE_WHEN_OFF = words(
  'proxycommand forwardagent forwardx11 permitlocalcommand gssapidelegatecredentials identityagent',
);
/** Ansible's own sharing of connections, which changes neither where one leads nor whom it trusts. */
const LEFT_OUT = words('controlmaster controlpath controlpersist');
/** ssh puts these into the shell commands of the user's config. */
const NAMES = words('hostname user hostkeyalias');

const SWITCHES: Record<string, string> = {
  4: 'AddressFamily=inet',
  6: 'AddressFamily=inet6',
  A: 'ForwardAgent=yes',
  a: 'ForwardAgent=no',
  C: 'Compression=yes',
  K: 'GSSAPIDelegateCredentials=yes',
  k: 'GSSAPIDelegateCredentials=no',
  T: 'RequestTTY=no',
  t: 'RequestTTY=force',
  X: 'ForwardX11=yes',
  x: 'ForwardX11=no',
  q: 'LogLevel=QUIET',
  v: 'LogLevel=DEBUG1',
};
const WITH_VALUE: Record<string, string> = {
  B: 'BindInterface',
  b: 'BindAddress',
  c: 'Ciphers',
  I: 'PKCS11Provider',
  i: 'IdentityFile',
  J: 'ProxyJump',
  l: 'User',
  m: 'MACs',
  p: 'Port',
  S: 'ControlPath',
};

/** The options in one of Ansible's argument variables, each letter as the setting that it stands for. */
export function parseSshArguments(text: string, isTrusted: boolean): SshOption[] {
  const rest = splitWords(text);
  if (!rest) throw new UsageError('a quote is left open');
  const options: SshOption[] = [];
  while (rest.length > 0) options.push(...takeOption(rest, isTrusted));
  return options;
}

/** Takes one letter, and its value if it has one, off the front of `rest`, as getopt(3) would. */
function takeOption(rest: string[], isTrusted: boolean): SshOption[] {
  const [, letter = '', attached = ''] = /^-(.)(.*)$/s.exec(rest.shift() ?? '') ?? [];
  const switched = SWITCHES[letter];
  if (switched) {
    if (attached) rest.unshift(`-${attached}`);
    return settingOption(switched, isTrusted);
  }
  if (!WITH_VALUE[letter] && letter !== 'o' && letter !== 'F')
    throw new UsageError(`sssh cannot follow ${letter ? `the option -${letter}` : 'a word that is no option'}`);
  const value = attached || rest.shift();
  if (!value) throw new UsageError(`-${letter} has no value`);
  return optionWithValue(letter, value, isTrusted);
}

function optionWithValue(letter: string, value: string, isTrusted: boolean): SshOption[] {
  if (letter === 'o') return settingOption(value, isTrusted);
  if (letter !== 'F')
    return settingOption(`${WITH_VALUE[letter]}=${/\s/.test(value) ? `"${value}"` : value}`, isTrusted);
  if (!isTrusted && !['/dev/null', 'none'].includes(value)) throw needsOptIn('-F');
  return [['-F', value]];
}

/** From `Name=value` or `Name value`. */
export function settingOption(text: string, isTrusted: boolean): SshOption[] {
  const [, name = '', value = ''] = /^\s*(\w+)(?:\s*=\s*|\s+)(\P{Cc}+)$/u.exec(text.trimEnd()) ?? [];
  if (!name) throw new UsageError('an -o option is not of the form Name=value');
  const [key, bare] = [name.toLowerCase(), value.replace(/^"(.*)"$/, '$1')];
  if (LEFT_OUT.has(key)) return [];
  const isSafe = SAFE.has(key) || (SAFE_WHEN_OFF.has(key) && /^(no|none|false)$/i.test(bare));
  if (!isSafe && !isTrusted) throw needsOptIn(name);
  if (NAMES.has(key) && !/^[\w:][\w.:@+-]*$/.test(bare))
    throw new UsageError(`${name} is ${quoted(bare)}, which is no name`);
  if (key !== 'proxyjump') return [['-o', `${name}=${value}`]];
  parseProxyJump(bare);
  return [['-o', `${name}=${bare}`]];
}

function needsOptIn(name: string): UsageError {
  return new UsageError(
    `${name} could run a command on this machine, or expose it; if you trust the inventory, give --allow-inventory-commands`,
  );
}
