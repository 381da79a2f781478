import { basename } from 'node:path';
import { outputOf } from '../../proc/child.ts';
import type { Conmon } from '../../proc/containers/monitors.ts';
import type { Limits } from '../systemd/systemctl.ts';
import { runOutsideOurUnit } from '../systemd/transient.ts';
import { type Engine, parseInspection } from './engine.ts';

/** The Podman that started this conmon, with the same storage and settings. Undefined if none did. */
export function podmanBehind({ exitCommand }: Conmon): Engine | undefined {
  const verbAt = exitCommand.lastIndexOf('cleanup') - 1;
  if (basename(exitCommand[0] ?? '') !== 'podman' || exitCommand[verbAt] !== 'container') return undefined;
  const run = (args: string[], limits: Limits) => runOutsideOurUnit([...exitCommand.slice(0, verbAt), ...args], limits);
  const read = async (args: string[], limits: Limits) => outputOf('podman', await run(args, limits), limits.deadlineMs);

  return {
    name: 'Podman',
    showsStopping: true,

    async inspect(container, limits) {
      const result = await run(['container', 'inspect', '--', container], limits);
      if (/no such container/i.test(result.stderr)) return undefined;
      return parseInspection(JSON.parse(outputOf('podman', result, limits.deadlineMs))[0] ?? {});
    },

    async wasAskedToStop(id, sinceWallMs, limits) {
      const filters = [`container=${id}`, 'event=stop', 'event=kill'].map((filter) => `--filter=${filter}`);
      const since = `--since=${new Date(sinceWallMs).toISOString()}`;
      const result = await run(['events', '--stream=false', since, ...filters], limits);
      // With events_logger = "none" there are no events to read.
      if (result.status !== undefined && result.status !== 0) return false;
      return outputOf('podman', result, limits.deadlineMs).trim() !== '';
    },

    async start(id, limits) {
      await read(['start', id], limits);
    },

    async restart(id, limits) {
      await read(['restart', id], limits);
    },
  };
}
