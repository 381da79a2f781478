import { UsageError } from '../diag/errors.ts';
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
  connectTimeoutMs: number;
  options: SshOption[];
}

/** Inventories are untrusted, and ssh puts these into shell commands of the user's config as %h and %r. */
export function checkHop(hop: Hop): Hop {
  if (!/^[\w:][\w.:-]*$/.test(hop.address))
    throw new UsageError(`the address of ${hop.label}, ${quoted(hop.address)}, is not a host name or an IP address`);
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
