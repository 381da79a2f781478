import { UsageError } from '../diag/errors.ts';
import { isPaddedAddress, paddedAddressError } from '../net/padded-address.ts';
import { quoted } from '../text/printable.ts';

/** One ssh login. What is undefined is left to the user's ssh config. */
export interface Hop {
  /** For messages. */
  label: string;
  address: string;
  port?: number;
  user?: string;
  /** When there are any, only these are offered, unless they are just a guess. */
  keyFiles: string[];
  areKeysGuessed?: boolean;
  /** The name that its host key is pinned under. */
  pin: string;
  /** It has no id, so its pin is named after where it really is. Keys under `pin` still bind it. */
  isPinnedByAddress?: boolean;
  /** A glob for further names under which it may have been pinned. */
  formerPinGlob?: string;
  /** Its address is never given to another server, so what known_hosts files say of that address holds. */
  hasStableName?: boolean;
  /** Its own options, as from an inventory. The policy's come first, and so win. */
  options?: SshOption[];
  /** The inventory variable that holds its password, which we do not read. */
  passwordVariable?: string;
}

export interface Route {
  target: Hop;
  bastion?: Hop;
}

/** A letter of ssh's and its value, as the user gave them. */
export type SshOption = [flag: string, value?: string];

/** What applies to every hop. */
export interface SshPolicy {
  knownHostsFile: string;
  /** Where the ssh config gives no ConnectTimeout. */
  connectTimeoutMs: number;
  /** `connectTimeoutMs` wins over the ssh config too. */
  isTimeoutChosen?: boolean;
  options: SshOption[];
}

/** Inventories are untrusted, and ssh puts these into shell commands of the user's config as %h and %r. */
export function checkHop(hop: Hop): Hop {
  if (!/^[\w:][\w.:-]*$/.test(hop.address))
    throw new UsageError(`the address of ${hop.label}, ${quoted(hop.address)}, is not a host name or an IP address`);
  // Digits alone may be a name in the ssh config, so they are judged once that has been read.
  if (hop.address.includes('.') && isPaddedAddress(hop.address))
    throw paddedAddressError(hop.address, hop.label === hop.address ? undefined : hop.label);
  if (hop.user !== undefined && !/^\w[\w.@+-]*$/.test(hop.user))
    throw new UsageError(`the user for ${hop.label}, ${quoted(hop.user)}, is not a user name`);
  return hop;
}

export function describeHop({ label, address, port, user }: Hop): string {
  const login = `${user ? `${user}@` : ''}${address.includes(':') ? `[${address}]` : address}${port ? `:${port}` : ''}`;
  return label === address || label === login ? login : `${label} (${login})`;
}

export function wordsOf(options: SshOption[]): string[] {
  return options.flatMap(([flag, value]) => (value === undefined ? [flag] : [flag, value]));
}

/** The lower-case name that `-o Name=value` sets. */
export function settingOf([flag, value]: SshOption): string | undefined {
  return flag === '-o' ? /^\s*(\w+)/.exec(value ?? '')?.[1]?.toLowerCase() : undefined;
}

export function setsAny(options: SshOption[], ...names: string[]): boolean {
  return options.some((option) => names.includes(settingOf(option) ?? option[0]));
}

/** What the first `-o Name=value` for this lower-case name gives. */
export function givenValue(options: SshOption[], name: string): string | undefined {
  const found = options.find((option) => settingOf(option) === name);
  return found?.[1]?.replace(/^\s*\w+[\s=]*/, '').replace(/^"(.*)"$/, '$1');
}

export function withoutSettings(options: SshOption[], ...names: string[]): SshOption[] {
  return options.filter((option) => !setsAny([option], ...names));
}
