import { UsageError } from '../diag/errors.ts';
import { quoted } from '../text/printable.ts';

/** Splits `host`, `host:port`, `[v6]`, `[v6]:port` or a bare IPv6 address. Neither part is checked. */
export function splitHostPort(text: string): { host: string; port: string | undefined } {
  const match = /^\[([^\]]*)\](?::(.*))?$/.exec(text) ?? /^([^:]*):([^:]*)$/.exec(text);
  return { host: match?.[1] ?? text, port: match?.[2] };
}

export function parsePort(text: string): number {
  const port = /^\d{1,5}$/.test(text) ? Number(text) : 0;
  if (port < 1 || port > 65_535) throw new UsageError(`${quoted(text)} is not a port; use a number from 1 to 65535`);
  return port;
}
