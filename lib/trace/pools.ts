import { groupBy } from '../text/collections.ts';
import { chainOf, tellingFrames } from './blame.ts';
import type { Held } from './observation.ts';

/** This many pools from one line are no set of long-lived clients. */
const MANY_POOLS = 5;
const NOTABLE_POOLED = 5;

export interface PoolOptions {
  /** What a program should share between its calls, in its language's words. */
  client: string;
  /** False for a connection whose pool is known to be in use. */
  mayBeAbandoned?(connection: Held): boolean;
}

/** A connection that was given back counts against no line, unless that line makes a pool for each call. A pure function. */
export function excusePooled(all: Held[], options: PoolOptions): { held: Held[]; notes: string[] } {
  const { client, mayBeAbandoned = () => true } = options;
  const pooled = all.filter(({ pool }) => pool);
  const abandoned = inAbandonedPools(pooled.filter((one) => one.opener && mayBeAbandoned(one)));
  const excused = new Set(pooled.filter((one) => !abandoned.has(one)));
  const notes = [
    abandoned.size > 0 &&
      `${abandoned.size} connections lie idle in pools that were made for one call; share one ${client} between calls`,
    excused.size >= NOTABLE_POOLED &&
      `${excused.size} connections were given back to a pool, and no line is blamed for them; if they pile up, limit the pool's idle time`,
  ];
  return {
    held: all.map((one) => (excused.has(one) ? { ...one, idleMs: 0 } : one)),
    notes: notes.filter((note) => note !== false),
  };
}

function inAbandonedPools(pooled: Held[]): Set<Held> {
  const byLine = groupBy(pooled, ({ user }) => user && chainOf(tellingFrames(user)));
  return new Set(
    [...byLine.values()].filter((same) => new Set(same.map(({ pool }) => pool)).size >= MANY_POOLS).flat(),
  );
}
