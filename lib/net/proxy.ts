import ipaddr from 'ipaddr.js';
import { UsageError } from '../diag/errors.ts';
import { keepSecret } from '../diag/secrets.ts';
import { splitHostPort } from './host-port.ts';

/** The proxy for a URL, from `https_proxy`, `http_proxy`, `all_proxy` and `no_proxy` in either case. */
export function proxyFor(url: URL, env: NodeJS.ProcessEnv = process.env): URL | undefined {
  const variable = (name: string) => env[name] || env[name.toUpperCase()];
  const name = [`${url.protocol.slice(0, -1)}_proxy`, 'all_proxy'].find(variable);
  const text = name && variable(name);
  if (!text || (variable('no_proxy') ?? '').split(/[\s,]+/).some((entry) => exempts(entry.toLowerCase(), url)))
    return undefined;
  const proxy = URL.parse(text.includes('://') ? text : `http://${text}`);
  if (!proxy || !/^https?:$/.test(proxy.protocol)) throw new UsageError(`${name} must be an http:// or https:// URL`);
  keepSecret(proxy.password);
  return proxy;
}

export function bareHostname(url: URL): string {
  return url.hostname.replace(/^\[|\]$/g, '');
}

export function portOf(url: URL): number {
  return Number(url.port) || (url.protocol === 'https:' ? 443 : 80);
}

function exempts(entry: string, url: URL): boolean {
  const hostname = bareHostname(url);
  if (entry === '*') return true;
  if (ipaddr.isValidCIDR(entry) && ipaddr.isValid(hostname)) {
    const [address, network] = [ipaddr.parse(hostname), ipaddr.parseCIDR(entry)];
    return address.kind() === network[0].kind() && address.match(network);
  }
  const { host, port } = splitHostPort(entry);
  const domain = host.replace(/^\*?\./, '');
  const portFits = port === undefined || Number(port) === portOf(url);
  return domain !== '' && portFits && (hostname === domain || hostname.endsWith(`.${domain}`));
}
