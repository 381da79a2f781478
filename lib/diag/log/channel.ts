import { createRequire } from 'node:module';
import type { Logger } from 'pino';
import { printableJson } from '../../text/printable.ts';
import { redact } from '../secrets.ts';
import { LEVELS, type Level, passes } from './levels.ts';
import type { Fields } from './record.ts';
import { type Route, routesFor } from './routing.ts';

type Write = (message: string, fields?: Fields) => void;
export type Channel = Record<Level, Write> & { enabled(level: Level): boolean };

/** A named log channel. Dots make the hierarchy: `reap.scan` inherits from `reap`. Logging never throws. */
export function channel(name: string): Channel {
  let current: { routes: Route[]; logger?: Logger<Level, true> } = { routes: [] };
  const enabled = (level: Level) => {
    const routes = routesFor(name);
    if (routes !== current.routes) current = { routes };
    return routes.some((route) => passes(level, route.threshold));
  };
  const writerAt =
    (level: Level): Write =>
    (message, fields = {}) => {
      if (!enabled(level)) return;
      current.logger ??= createLogger(name, current.routes);
      current.logger[level](fields, '%s', redact(message));
    };
  const writers = Object.fromEntries(Object.keys(LEVELS).map((level) => [level, writerAt(level as Level)]));
  return { ...(writers as Record<Level, Write>), enabled };
}

// pino is loaded by the first record: a short run that logs nothing does not pay for it.
function createLogger(name: string, routes: Route[]): Logger<Level, true> {
  const pino: typeof import('pino') = createRequire(import.meta.url)('pino');
  const streams = routes.map(({ threshold, destination }) => ({
    level: threshold as Level,
    stream: {
      write(line: string) {
        try {
          destination.write(printableJson(redact(line)));
        } catch {
          // There is nowhere left to report a failing log, and it must not stop the work.
        }
      },
    },
  }));
  return pino<Level, true>(
    {
      level: 'trace',
      customLevels: LEVELS,
      useOnlyCustomLevels: true,
      base: { channel: name },
      timestamp: pino.stdTimeFunctions.isoTime,
      formatters: { level: (level) => ({ level }) },
    },
    pino.multistream(streams, { levels: LEVELS }),
  );
}
