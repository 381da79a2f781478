import { isIPv6, SocketAddress } from 'node:net';
import { isPublicAddress } from '../../net/public-address.ts';
import { shortDigest } from '../../text/digest.ts';

export interface Place {
  host: string;
  port: number;
  /** The HostKeyAlias, by which the user says which server it is. */
  alias: string;
  /** What carries the connection. Two networks may use the same private addresses and names. */
  way: string | undefined;
}

/** For a server that has no id. */
export function pinOfPlace({ host, port, alias, way }: Place): string {
  // The blocks of `sssh ssh-config` give a pin as the alias.
  if (/^(at|ec2|scalr)-[a-z\d._-]+$/.test(alias)) return alias;
  return alias
    ? pinName('at', `${alias}-alias`)
    : pinName('at', `${host}-${port}`, isPublicAddress(host) ? undefined : way);
}

/** Version 1 named a server as it was written, whatever the ssh config made of that. These pins are still read. */
export function releasedAddressPin(host: string, port = 22, realm?: string): string {
  return pinName('host', `${host.toLowerCase()}-${port}`, realm);
}

// In lower case, as ssh compares it; the digest keeps apart ids that this would merge.
export function pinName(kind: string, id: string, realm?: string): string {
  const safe = id
    .toLowerCase()
    .replace(/[^a-z\d.-]/g, '_')
    .slice(0, 100);
  return [kind, safe, ...(realm || safe !== id ? [shortDigest(`${realm} ${id}`)] : [])].join('-');
}

/** One spelling for each IPv6 address. */
export function canonicalHost(host: string): string {
  // The first isIPv6 takes milliseconds, to compile its pattern.
  return host.includes(':') && isIPv6(host) && !host.includes('%')
    ? new SocketAddress({ address: host, family: 'ipv6' }).address
    : host;
}
