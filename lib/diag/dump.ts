import { clip } from '../text/printable.ts';
import type { Channel } from './log/channel.ts';
import { openResources } from './resources.ts';

const MAX_DEPTH = 6;
const MAX_ITEMS = 20;
const MAX_TEXT = 300;
/** Other processes' arguments and the user's hooks may hold passwords that we know nothing of. */
const PRIVATE_KEY = /^(command|commandLine|url)$|password|secret/i;

/** Logs a program's state, cut to a fixed depth and width. */
export function dumpState(log: Channel, state: unknown): void {
  const { rss, heapUsed } = process.memoryUsage();
  const whole = {
    uptimeSeconds: Math.round(process.uptime()),
    rssBytes: rss,
    heapBytes: heapUsed,
    resources: describeResources(),
    state,
  };
  log.notice(`state: ${JSON.stringify(limited(whole, MAX_DEPTH))}`);
}

/** The tracker's records where it keeps any, and always what Node is waiting on. */
export function describeResources(): string[] {
  return [...openResources(), ...process.getActiveResourcesInfo()];
}

export function limited(value: unknown, depth: number): unknown {
  if (value instanceof URL) return value.host;
  if (typeof value === 'string' || typeof value === 'bigint' || value instanceof RegExp)
    return clip(String(value), MAX_TEXT);
  if (typeof value !== 'object' || value === null) return value;
  if (depth === 0) return '…';
  if (Array.isArray(value) || value instanceof Set || value instanceof Map) {
    const items = [...value];
    const more = items.length > MAX_ITEMS ? [`… ${items.length - MAX_ITEMS} more`] : [];
    return [...items.slice(0, MAX_ITEMS).map((item) => limited(item, depth - 1)), ...more];
  }
  const fields = Object.entries(value).slice(0, MAX_ITEMS);
  return Object.fromEntries(
    fields.map(([key, field]) => [key, PRIVATE_KEY.test(key) ? '[hidden]' : limited(field, depth - 1)]),
  );
}
