// Through the Docker Engine API, since the `docker` command takes long to start and obeys the user's context.
// https://docs.docker.com/reference/api/engine/
import { once } from 'node:events';
import { type IncomingMessage, request } from 'node:http';
import { constants } from 'node:os';
import { text } from 'node:stream/consumers';
import { Failure } from '../../diag/errors.ts';
import { withDeadline } from '../../sys/deadline.ts';
import type { Limits } from '../systemd/systemctl.ts';
import { type Engine, parseInspection } from './engine.ts';

const SOCKET = '/run/docker.sock';
const NOT_FOUND = 404;
/** These ask a program to reload or to reopen its logs. Any other is taken for a stop. */
const HARMLESS_SIGNALS = [constants.signals.SIGHUP, constants.signals.SIGUSR1, constants.signals.SIGUSR2];

export const docker: Engine = {
  name: 'Docker',
  showsStopping: false,

  async inspect(container, limits) {
    const body = await call('GET', `/containers/${encodeURIComponent(container)}/json`, limits);
    return body === undefined ? undefined : parseInspection(JSON.parse(body));
  },

  // `docker stop` and `docker kill` each log a kill event as they begin. A signal of ours logs none.
  async wasAskedToStop(id, sinceWallMs, limits) {
    const query = new URLSearchParams({
      since: (sinceWallMs / 1000).toFixed(3),
      until: (Date.now() / 1000).toFixed(3),
      filters: JSON.stringify({ container: [id], event: ['kill'] }),
    });
    const lines = (await call('GET', `/events?${query}`, limits))?.split('\n').filter(Boolean) ?? [];
    return lines.some((line) => !HARMLESS_SIGNALS.includes(Number(JSON.parse(line).Actor?.Attributes?.signal)));
  },

  async start(id, limits) {
    await call('POST', `/containers/${id}/start`, limits);
  },

  async restart(id, limits) {
    await call('POST', `/containers/${id}/restart`, limits);
  },
};

/** The answer's body; undefined if there is no such container. */
async function call(method: string, path: string, { deadlineMs, signal }: Limits): Promise<string | undefined> {
  const sent = request({ socketPath: SOCKET, method, path, agent: false }).on('error', () => {});
  const answer = async () => {
    const [response] = (await once(sent.end(), 'response')) as [IncomingMessage];
    const { statusCode = 0 } = response;
    const body = await text(response);
    if (statusCode < 400) return body;
    if (statusCode === NOT_FOUND && method === 'GET') return undefined;
    throw new Failure(JSON.parse(body).message ?? `HTTP ${statusCode}`);
  };
  try {
    return await withDeadline(answer(), deadlineMs, signal);
  } catch (error) {
    throw new Failure('Docker failed', error);
  } finally {
    sent.destroy();
  }
}
