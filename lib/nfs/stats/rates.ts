import type { CallCounters, MountStats } from '../../proc/mounts/mountstats.ts';

const READS = ['READ', 'READ_PLUS'];
const WRITES = ['WRITE'];
const DATA_CALLS = [...READS, ...WRITES, 'COMMIT'];
/** A server answers these from memory, so their time is nearly all the network's. */
const LIGHT_CALLS = ['NULL', 'GETATTR', 'ACCESS', 'FSSTAT', 'STATFS', 'FSINFO', 'PATHCONF', 'SERVER_CAPS'];

export interface CallRates {
  operations: number;
  operationsPerSecond: number;
  /** On the wire, both ways. */
  bytesPerSecond: number;
  /** Means for one operation; undefined if there was none. */
  roundTripMs: number | undefined;
  queueMs: number | undefined;
  retransmissions: number;
  errors: number;
}

/** What a mount did in a span of time. */
export interface Rates {
  seconds: number;
  all: CallRates;
  read: CallRates;
  write: CallRates;
  /** Reads, writes and commits. An error in any other call is usually an answer, such as "no such file". */
  data: CallRates;
  /** Of the quickest kind of call that needs no disk. */
  lightRoundTripMs: number | undefined;
  reconnects: number;
  /** Also counts reconnects that may have come before the mount. */
  mayHaveReconnected?: boolean;
  connections: number;
  /** Those that have a call outstanding, and have received nothing in the span. */
  stalledConnections: number;
}

/** Mounting makes calls that no mount counts, such as pings and the setting up of a session. */
const UNCOUNTED_CALLS = 20;

/** From one reading to another, or without `start`, since the mount was made. */
export function ratesBetween(start: MountStats | undefined, end: MountStats, spanSeconds = end.ageSeconds): Rates {
  // The kernel gives the age in whole seconds.
  const seconds = spanSeconds > 0 ? spanSeconds : 1;
  const of = (names: string[]): CallRates => {
    const sum = (field: keyof CallCounters) =>
      names.reduce(
        (total, name) => total + (end.operations.get(name)?.[field] ?? 0) - (start?.operations.get(name)?.[field] ?? 0),
        0,
      );
    const operations = sum('calls');
    const mean = (field: keyof CallCounters) => (operations > 0 ? sum(field) / operations : undefined);
    return {
      operations,
      operationsPerSecond: operations / seconds,
      bytesPerSecond: sum('bytes') / seconds,
      roundTripMs: mean('roundTripMs'),
      queueMs: mean('queueMs'),
      retransmissions: sum('retransmissions'),
      errors: sum('errors'),
    };
  };
  const lightTimes = LIGHT_CALLS.flatMap((name) => of([name]).roundTripMs ?? []);
  const transports = end.transports.map((now, at) => ({ now, earlier: start?.transports[at] }));
  // A call that was sent again is answered once, so an old gap on a connection that is quiet says nothing.
  const stalled = transports.filter(({ now, earlier }) => earlier && isWaiting(now, earlier));
  const all = of([...end.operations.keys()]);
  const reconnects = transports.reduce(
    (sum, { now, earlier }) => sum + Math.max(0, now.connections - (earlier?.connections ?? 1)),
    0,
  );
  // A connection that is older than the mount has a past of its own. Only a call sent again shows a loss since.
  const sends = end.transports.reduce((sum, transport) => sum + transport.sends, 0);
  const isInherited = end.hasOlderNeighbour || sends > all.operations + all.retransmissions + UNCOUNTED_CALLS;
  return {
    seconds,
    all,
    read: of(READS),
    write: of(WRITES),
    data: of(DATA_CALLS),
    lightRoundTripMs: lightTimes.length > 0 ? Math.min(...lightTimes) : undefined,
    reconnects: !start && isInherited ? Math.min(reconnects, all.retransmissions) : reconnects,
    mayHaveReconnected: reconnects > 0,
    connections: transports.length,
    stalledConnections: stalled.length,
  };
}

/** Device numbers are reused, so the counters under one may be those of a newer mount. */
export function continues(start: MountStats, end: MountStats): boolean {
  const hasGrown = ([name, { calls }]: [string, CallCounters]) => (end.operations.get(name)?.calls ?? 0) >= calls;
  return end.ageSeconds >= start.ageSeconds && [...start.operations].every(hasGrown);
}

type Transport = MountStats['transports'][number];

function isWaiting(now: Transport, earlier: Transport): boolean {
  return now.receives === earlier.receives && now.sends > earlier.sends;
}
