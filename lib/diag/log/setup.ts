import { consoleDestination } from './console.ts';
import { setLogRules } from './routing.ts';

export interface LogOptions {
  debug?: boolean;
  /** JSON even at a terminal. */
  json?: boolean;
}

/** What a command calls once, before its work. */
export function startLogging({ debug = false, json = false }: LogOptions = {}): void {
  setLogRules([{ channels: '*', threshold: debug ? 'debug' : 'info', destinations: [consoleDestination(json)] }]);
}
