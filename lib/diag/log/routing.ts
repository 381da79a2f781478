import type { Level, Threshold } from './levels.ts';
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
    const threshold = inherited(name, 'threshold') ?? 'info';
    const destinations = inherited(name, 'destinations') ?? [];
    routes = [...(threshold === 'off' ? [] : destinations.map((destination) => ({ threshold, destination }))), ...taps];
    routesByChannel.set(name, routes);
  }
  return routes;
}

export async function drainLog(): Promise<void> {
  const all = [...rules.flatMap((rule) => rule.destinations ?? []), ...[...taps].map((tap) => tap.destination)];
  await Promise.all(all.map((destination) => destination.drain?.()));
}

/** The rule that spells out most of the name wins; between equals, the later one. */
function inherited<Key extends keyof LogRule>(name: string, key: Key): LogRule[Key] | undefined {
  const spelledOut = (rule: LogRule) => rule.channels.replaceAll('*', '').length;
  return rules
    .filter((rule) => rule[key] !== undefined && covers(rule.channels, name))
    .sort((a, b) => spelledOut(a) - spelledOut(b))
    .at(-1)?.[key];
}

function covers(pattern: string, name: string): boolean {
  const source = pattern.replace(/[^\w*]/g, '\\$&').replace(/\*+/g, '.*');
  return new RegExp(`^${source}(\\..*)?$`).test(name);
}
