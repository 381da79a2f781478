import { readUserFile } from '../../cli/user-file.ts';
import { UsageError } from '../../diag/errors.ts';
import { keepSecret } from '../../diag/secrets.ts';
import { parsePort, splitHostPort } from '../../net/host-port.ts';

export interface RedisEndpoint {
  /** For logs: it has no password. */
  label: string;
  /** One server, or with `master` the sentinels. */
  servers: { host: string; port: number }[];
  master: string | undefined;
  tls: boolean;
  username: string | undefined;
  password: string | undefined;
}

const FORMS = 'use HOST:PORT, redis://HOST:PORT, rediss://HOST:PORT or redis+sentinel://HOST:PORT,HOST:PORT/MASTER';
const URL_FORM = /^(?:redis(s?)(\+sentinel)?:\/\/(?:(.*)@)?)?([^/@?#\s]+)(?:\/([^/?#\s]*))?$/;

// No message quotes the text, which may hold a password.
export function parseRedisEndpoint(text: string): RedisEndpoint {
  const [, tls, sentinel, credentials, hosts, path] = URL_FORM.exec(text.trim()) ?? [];
  const pathFits = sentinel ? path : /^\d*$/.test(path ?? '');
  if (!hosts || !pathFits || (!sentinel && hosts.includes(',')))
    throw new UsageError(`that is not a Redis address; ${FORMS}`);
  const servers = hosts.split(',').map((server) => {
    const { host, port = sentinel ? '26379' : '6379' } = splitHostPort(server);
    if (!/^[\w.:-]+$/.test(host) || !/^\d+$/.test(port)) throw new UsageError(`that is not a Redis address; ${FORMS}`);
    return { host, port: parsePort(port) };
  });
  const [, username, password] = /^(?:([^:]*):)?(.*)$/.exec(credentials ?? '') ?? [];
  return {
    label: sentinel ? `master ${path} of the sentinels ${hosts}` : hosts,
    servers,
    master: sentinel ? path : undefined,
    tls: tls === 's',
    username: username ? decode(username) : undefined,
    password: password ? keepSecret(decode(keepSecret(password))) : undefined,
  };
}

/** The file's password serves every endpoint that has none of its own. */
export async function withPasswordFrom(path: string, endpoints: RedisEndpoint[]): Promise<RedisEndpoint[]> {
  const password = keepSecret((await readUserFile(path, { maxBytes: 4096 })).text.trim());
  if (password === '' || password.includes('\n')) throw new UsageError(`${path} must hold the password, on one line`);
  return endpoints.map((endpoint) => ({ ...endpoint, password: endpoint.password ?? password }));
}

function decode(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    throw new UsageError('a % in a Redis user name or password must be written %25');
  }
}
