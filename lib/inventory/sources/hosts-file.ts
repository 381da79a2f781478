import { UsageError } from '../../diag/errors.ts';
import { parsePort, splitHostPort } from '../../net/host-port.ts';
import { isPaddedAddress, paddedAddressError } from '../../net/padded-address.ts';
import { quoted } from '../../text/printable.ts';
import { withoutRepeats } from '../json.ts';
import { rangeExpander, splitList } from '../ranges.ts';
import type { Server } from '../server.ts';
import { staticHost } from './static-host.ts';

export interface Endpoint {
  user: string | undefined;
  host: string;
  port: number | undefined;
}

/** `[user@]host[:port]`, with an IPv6 address in brackets if it has a port. */
export function parseEndpoint(text: string): Endpoint {
  const [, user, rest = ''] = /^(?:(.*)@)?(.*)$/s.exec(text.trim()) ?? [];
  const { host, port } = splitHostPort(rest);
  if (!/^[\w:][\w.:-]*$/.test(host) || (user !== undefined && !/^\w[\w.@+-]*$/.test(user))) {
    throw new UsageError(`${quoted(text)} is not [user@]host[:port]`);
  }
  return { user, host, port: port === undefined ? undefined : parsePort(port) };
}

/** pssh's form: `[user@]host[:port] [user]` on each line, and # for comments. A host may hold ranges. */
export function parseHostsFile(text: string, name: string): Server[] {
  const expand = rangeExpander();
  const servers = text.split('\n').flatMap((line, at) => {
    const [login, otherUser, extra] = line.replace(/#.*/, '').trim().split(/\s+/);
    if (!login) return [];
    try {
      if (extra || (otherUser && (login.includes('@') || !/^[a-z_][\w-]*$/i.test(otherUser))))
        throw new UsageError('a line holds one host, as [user@]host[:port]');
      return expand(login).map((one) => serverAt(one, otherUser));
    } catch (error) {
      throw new UsageError(`${name}:${at + 1}: ${(error as Error).message}`);
    }
  });
  return withoutRepeats(servers);
}

/** The same hosts, with commas or spaces between them. */
export function parseHostList(list: string): Server[] {
  const logins = splitList(list).flatMap((item) => item.trim().split(/\s+/));
  if (logins.includes('')) throw new UsageError(`${quoted(list)} is or holds an empty name; is a variable unset?`);
  const expand = rangeExpander();
  const serversOf = (pattern: string) => {
    const servers = expand(pattern).map((login) => serverAt(login));
    // Here the whole range can be spelled anew.
    if (servers.some(({ name }) => name.includes('.') && isPaddedAddress(name))) throw paddedAddressError(pattern);
    return servers;
  };
  return withoutRepeats(logins.flatMap(serversOf));
}

function serverAt(login: string, defaultUser?: string): Server {
  const { user = defaultUser, host, port } = parseEndpoint(login);
  const id = `${user ? `${user}@` : ''}${port ? `${host.includes(':') ? `[${host}]` : host}:${port}` : host}`;
  return staticHost(host, { id, name: host, user, port });
}
