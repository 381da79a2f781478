import { type Level, passes, type Threshold } from './levels.ts';
import type { Destination, LogRecord } from './record.ts';

/** Sets the level, the destinations or both, for the channels that it names and those below them. */
export interface LogRule {
  /** A channel's name, where `*` stands for any text. */
  channels: string;
  threshold?: Threshold;
  destinations?: Destination[];
}

export interface Route {
  threshold: Level;
  destination: Destination;
}

let rules: LogRule[] = [];
const taps = new Set<Route>();
const routesByChannel = new Map<string, Route[]>();

/** Until this is called nothing is logged, so the library is silent inside other programs. */
export function setLogRules(newRules: LogRule[]): void {
  rules = newRules;
  routesByChannel.clear();
}

/** Sends every channel's records at `threshold` or above to `destination` too, whatever the rules say. */
export function tapLog(threshold: Level, destination: Destination): () => void {
  const tap = { threshold, destination };
  taps.add(tap);
  routesByChannel.clear();
  return () => {
    taps.delete(tap);
    routesByChannel.clear();
  };
}

export function callbackDestination(receive: (record: LogRecord) => void): Destination {
  return { write: (line) => receive(JSON.parse(line)) };
}

export function routesFor(name: string): Route[] {
  let routes = routesByChannel.get(name);
  if (!routes) {
    routes = [...routesByRules(name), ...taps];
    routesByChannel.set(name, routes);
  }
  return routes;
}

export function allDestinations(): Destination[] {
  return [
    ...new Set([...rules.flatMap((rule) => rule.destinations ?? []), ...[...taps].map((tap) => tap.destination)]),
  ];
}

export async function drainLog(): Promise<void> {
  await Promise.all(allDestinations().map((destination) => destination.drain?.()));
  // Until its callback has returned, the last write still counts as pending.
  await new Promise(setImmediate);
}

function routesByRules(name: string): Route[] {
  // The rule that spells out most of the name wins; between equals, the later one.
  const spelledOut = (rule: LogRule) => rule.channels.replaceAll('*', '').length;
  const covering = rules.filter((rule) => covers(rule.channels, name)).sort((a, b) => spelledOut(a) - spelledOut(b));
  const targeted = covering.findLast((rule) => rule.destinations)?.channels;
  // Rules for the same channels that each have targets add up, each at its own level.
  const siblings = covering.filter((rule) => rule.destinations && rule.channels === targeted);
  const thresholds = new Map<Destination, Level>();
  for (const sibling of siblings) {
    const threshold =
      covering.findLast((rule) => rule.threshold && (rule === sibling || !siblings.includes(rule)))?.threshold ??
      'info';
    if (threshold === 'off') continue;
    for (const destination of sibling.destinations ?? []) {
      const { alwaysFrom } = destination;
      thresholds.set(destination, alwaysFrom && !passes(alwaysFrom, threshold) ? alwaysFrom : threshold);
    }
  }
  return [...thresholds].map(([destination, threshold]) => ({ threshold, destination }));
}

function covers(pattern: string, name: string): boolean {
  const source = pattern.replace(/[^\w*]/g, '\\$&').replace(/\*+/g, '.*');
  return new RegExp(`^${source}(\\..*)?$`).test(name);
}
