import type { LookupFunction } from 'node:net';
import { buildConnector, EnvHttpProxyAgent } from 'undici';
import { errorCode, Failure, UsageError } from '../../diag/errors.ts';
import { keepSecret } from '../../diag/secrets.ts';
import type { Answer, HttpRequest } from './exchange.ts';
import { credentialsOf, type ProxySettings } from './proxy.ts';

// Explicit, so that NODE_TLS_REJECT_UNAUTHORIZED cannot turn it off.
const VERIFIED = { rejectUnauthorized: true };

/** Or directly, where `no_proxy` says so. Every connection ends with `signal`. */
export async function sendByProxy(wanted: HttpRequest, settings: ProxySettings, signal: AbortSignal): Promise<Answer> {
  const { url, method, headers, body } = wanted;
  const proxy = parseProxy(settings);
  const tls = { ...VERIFIED, signal };
  // A proxy of another kind is a mistake only for a host that would go through it, which undici alone can tell.
  const origin = proxy?.origin ?? 'http://unusable.invalid';
  const refuse: LookupFunction = (_name, _options, onFound) =>
    process.nextTick(onFound, new UsageError(`${settings.variable} must be an http:// or https:// URL`));
  let isDirect = false;
  const agent = new EnvHttpProxyAgent({
    httpProxy: origin,
    httpsProxy: origin,
    noProxy: settings.exemptNames.join(','),
    token: proxy && credentialsOf(proxy),
    // Plain HTTP is forwarded, since many proxies allow a tunnel only to port 443.
    proxyTunnel: false,
    proxyTls: proxy ? tls : { lookup: refuse },
    requestTls: tls,
    connect(target, onConnected) {
      isDirect = true;
      buildConnector(tls)(target, onConnected);
    },
  });
  signal.addEventListener('abort', () => void agent.destroy());
  const sending = agent.request({ origin: url.origin, path: url.pathname + url.search, method, headers, body, signal });
  return sending.catch((error) => {
    if (isDirect || !proxy) throw error;
    const [, status] = /^Proxy (?:response|Authentication Required) \((\d+)\)/.exec(error.message) ?? [];
    if (status) throw new Failure(`the proxy ${proxy.host} answered HTTP ${status}`);
    const isUnreached = ['connect', 'getaddrinfo'].includes(error.syscall) || errorCode(error) === 'UND_ERR_PRX_CONN';
    throw isUnreached ? new Failure(`cannot reach the proxy ${proxy.host}`, error) : error;
  });
}

function parseProxy({ text }: ProxySettings): URL | undefined {
  const proxy = URL.parse(text.includes('://') ? text : `http://${text}`);
  if (proxy) keepSecret(proxy.password);
  return proxy && /^https?:$/.test(proxy.protocol) ? proxy : undefined;
}
