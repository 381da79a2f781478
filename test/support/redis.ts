import { freePort, mustRun, run, start } from './processes.ts';
import { until } from './wait.ts';

export async function startRedis(t, args = [], port = undefined) {
  const chosen = port ?? (await freePort());
  const server = start(t, ['redis-server', '--port', String(chosen), '--bind', '127.0.0.1', '--save', '', ...args]);
  await server.prints(/Ready to accept connections/);
  return Object.assign(server, { port: chosen });
}

export const redisCli = async (port, ...args) =>
  (await mustRun(['redis-cli', '--no-auth-warning', '-p', String(port), ...args])).trim();

export const untilRedisSays = (pattern, port, ...args) =>
  until(
    async () => pattern.exec((await run(['redis-cli', '-p', String(port), ...args])).stdout),
    () => `${pattern} from ${args.join(' ')}`,
    60_000,
  );
