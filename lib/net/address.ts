import ipaddr from 'ipaddr.js';
import { Failure } from '../diag/errors.ts';
import { quoted } from '../text/printable.ts';

/** Stands for an address that a source cut short. */
export const UNKNOWN_ADDRESS = '?';

/** One spelling for each address: IPv6 compressed, and `::ffff:10.0.0.5` as `10.0.0.5`. */
export function canonicalAddress(text: string): string {
  const bare = text.replace(/%[^\]]*/, '').replace(/^\[|\]$/g, '');
  if (/^(\d{1,3}\.){3}\d{1,3}$/.test(bare)) return bare;
  if (!ipaddr.IPv6.isValid(bare)) throw new Failure(`cannot parse the address ${quoted(text)}`);
  return ipaddr.process(bare).toString();
}

/** From 4 or 16 bytes in network order. */
export function addressFromBytes(bytes: Buffer, start: number, length: number): string {
  const end = start + length;
  const isIpv4 =
    length === 4 ||
    (bytes.readUInt32BE(start + 8) === 0xffff &&
      bytes.readUInt32BE(start) === 0 &&
      bytes.readUInt32BE(start + 4) === 0);
  const key = isIpv4 ? bytes.readInt32BE(end - 4) : bytes.toString('latin1', start, end);
  let text = spelled.get(key);
  if (text === undefined) {
    if (spelled.size >= MAX_SPELLED) spelled.clear();
    text = ipaddr.fromByteArray([...bytes.subarray(isIpv4 ? end - 4 : start, end)]).toString();
    spelled.set(key, text);
  }
  return text;
}

// Thousands of sockets share a few addresses.
const MAX_SPELLED = 4096;
const spelled = new Map<number | string, string>();

export function formatEndpoint(address: string, port: number): string {
  return address.includes(':') ? `[${address}]:${port}` : `${address}:${port}`;
}

export function isWildcard(address: string): boolean {
  return address === '0.0.0.0' || address === '::';
}
