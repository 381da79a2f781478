import ipaddr from 'ipaddr.js';
import { Failure, UsageError } from '../diag/errors.ts';
import { runTool } from '../proc/child.ts';
import { DeadlineError, SLOW_HOST_MS } from '../sys/deadline.ts';
import { quoted } from '../text/printable.ts';
import { UNKNOWN_ADDRESS } from './address.ts';
import { parsePort, splitHostPort } from './host-port.ts';

type Network = [address: ipaddr.IPv4 | ipaddr.IPv6, prefixBits: number];

export interface PeerPattern {
  text: string;
  /** Undefined matches any. */
  networks: Network[] | undefined;
  port: number | undefined;
}

const FORMS = 'use HOST:PORT, [IPV6]:PORT, CIDR:PORT, *:PORT or HOST:*';

/** A host name is looked up once, here, and stands for all of its addresses. */
export async function parsePeerPattern(text: string): Promise<PeerPattern> {
  const { host, port } = split(text.trim());
  return {
    text,
    port: port === undefined || port === '*' ? undefined : parsePort(port),
    networks: host === '*' ? undefined : (await addressesOf(host)).map(parseNetwork),
  };
}

/** An address that the source could not give matches, so that doubt spares. */
export function matchesPeer({ networks, port }: PeerPattern, peerAddress: string, peerPort: number): boolean {
  if (port !== undefined && port !== peerPort) return false;
  if (!networks || peerAddress === UNKNOWN_ADDRESS) return true;
  const peer = ipaddr.parse(peerAddress);
  return networks.some(([address, bits]) => address.kind() === peer.kind() && peer.match(address, bits));
}

function split(text: string): { host: string; port: string | undefined } {
  const cidr = /^\[?([^[\]/]+)\]?(\/\d+)\]?(?::(.*))?$/.exec(text);
  if (cidr) return { host: `${cidr[1]}${cidr[2]}`, port: cidr[3] };
  // netstat prints IPv6 peers without brackets, and people paste them.
  const [, host, port] = /^([^[]*:.*:.*):(\d+|\*)$/.exec(text) ?? [];
  if (host === undefined || !ipaddr.IPv6.isValid(host)) return splitHostPort(text);
  if (!ipaddr.IPv6.isValid(text)) return { host, port };
  throw new UsageError(`${quoted(text)} is ambiguous; write [${host}]:${port} or [${text}]:*`);
}

async function addressesOf(host: string): Promise<string[]> {
  if (!/^(?=.*[a-z])\w[\w.-]*$/i.test(host)) return [host];
  const { stdout, timedOut } = await runTool('getent', ['ahosts', host], { deadlineMs: SLOW_HOST_MS });
  if (timedOut) throw new Failure(`cannot resolve ${quoted(host)}`, new DeadlineError(SLOW_HOST_MS));
  const addresses = new Set(stdout.match(/^\S+/gm));
  if (addresses.size === 0) throw new UsageError(`cannot resolve ${quoted(host)}; give its address instead`);
  return [...addresses];
}

function parseNetwork(text: string): Network {
  const [host = '', prefix] = text.split('/');
  const valid = ipaddr.IPv4.isValidFourPartDecimal(host) || ipaddr.IPv6.isValid(host);
  if (!valid || !/^[^/]+(\/\d+)?$/.test(text)) throw new UsageError(`${quoted(text)} is not an address; ${FORMS}`);
  const writtenBits = host.includes(':') ? 128 : 32;
  const address = ipaddr.process(host);
  const bits = Number(prefix ?? writtenBits) - (writtenBits - address.toByteArray().length * 8);
  if (bits < 0 || Number(prefix) > writtenBits) throw new UsageError(`${quoted(text)} has an impossible prefix length`);
  return [address, bits];
}
