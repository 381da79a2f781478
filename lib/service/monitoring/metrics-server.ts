import { once } from 'node:events';
import { createServer, type Server } from 'node:http';
import { describeError, errorCode, Failure } from '../../diag/errors.ts';
import { track } from '../../diag/resources.ts';
import { formatEndpoint } from '../../net/address.ts';
import type { ListenAddress } from '../daemon-settings.ts';
import type { MetricsRegistry } from './metrics-registry.ts';

const CLIENT_DEADLINE_MS = 10_000;
const MAX_CLIENTS = 64;

/** Serves /metrics and /healthz until the returned function is called. `ailment` says what is wrong, if anything. */
export async function serveMetrics(
  address: ListenAddress,
  registry: MetricsRegistry,
  ailment: () => string | undefined,
): Promise<() => void> {
  const answer = async (method?: string, url = ''): Promise<[status: number, body: string]> => {
    const [path] = url.split('?');
    if (path !== '/metrics' && path !== '/healthz') return [404, 'try /metrics or /healthz\n'];
    if (method !== 'GET' && method !== 'HEAD') return [405, 'use GET\n'];
    if (path === '/metrics') return [200, await registry.render()];
    const problem = ailment();
    return problem ? [503, `${problem}\n`] : [200, 'ok\n'];
  };
  const limits = {
    requestTimeout: CLIENT_DEADLINE_MS,
    headersTimeout: CLIENT_DEADLINE_MS,
    connectionsCheckingInterval: 2000,
  };
  const server = createServer(limits, async (request, response) => {
    const [status, body] = await answer(request.method, request.url).catch(
      (error) => [500, describeError(error)] as const,
    );
    response.writeHead(status, { 'content-type': registry.contentType }).end(body);
  });
  server.maxConnections = MAX_CLIENTS;
  server.setTimeout(CLIENT_DEADLINE_MS);
  await listen(server, address).catch((error) => {
    throw new Failure(`cannot listen on ${formatEndpoint(address.host, address.port)}`, error);
  });
  // A failed accept, such as when out of descriptors, must not end the daemon.
  server.on('error', () => {});
  const release = track('socket', 'metrics listener');
  return () => {
    server.close();
    server.closeAllConnections();
    release();
  };
}

/** `[::]` means every address of both families, which on a kernel booted with ipv6.disable=1 is 0.0.0.0. */
async function listen(server: Server, address: ListenAddress): Promise<void> {
  try {
    await once(server.listen(address), 'listening');
  } catch (error) {
    if (address.host !== '::' || errorCode(error) !== 'EAFNOSUPPORT') throw error;
    await listen(server, { ...address, host: '0.0.0.0' });
  }
}
