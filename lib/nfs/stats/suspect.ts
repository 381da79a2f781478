import { plural } from '../../text/printable.ts';
import { formatFigure } from './figures.ts';
import type { Rates } from './rates.ts';

export const SUSPECTS = ['network', 'server', 'client', 'unknown'] as const;

/** A mean time for a call that people notice. Flash on a local network takes about 1 ms, and disks about 10. */
const SLOW_MS = 20;
/** Shares of the calls. */
const MANY_RETRANSMISSIONS = 0.01;
const MANY_ERRORS = 0.05;
/** One is usual: a connection that has been idle for five minutes is closed (XS_IDLE_DISC_TO, in net/sunrpc/xprtsock.c). */
const MANY_RECONNECTS = 2;
const RECONNECTS_ARE_RARE_SECONDS = 300;

export interface Suspicion {
  /** Undefined where nothing looks wrong. `unknown` is the network or the server. */
  suspect: (typeof SUSPECTS)[number] | undefined;
  sentence: string;
}

/** Whether the network, the server or this client looks at fault. A pure function. */
export function findSuspect(rates: Rates): Suspicion {
  return bySilence(rates) ?? byFailures(rates) ?? byQueue(rates) ?? byRoundTrips(rates);
}

function bySilence({ all: { operations }, connections, stalledConnections }: Rates): Suspicion | undefined {
  if (stalledConnections > 0 && operations === 0)
    return {
      suspect: 'unknown',
      sentence: 'calls go out and none is answered: the server or the network is down, and nfscheck tells which',
    };
  if (stalledConnections > 0 && stalledConnections < connections)
    return blame('network', `${stalledConnections} of ${connections} connections get no answers`);
  if (operations === 0)
    return {
      suspect: undefined,
      sentence: 'no call was completed: the mount is idle, or else hung, which nfscheck would tell',
    };
  return undefined;
}

function byFailures({ all, data, reconnects, seconds, connections }: Rates): Suspicion | undefined {
  const { operations, retransmissions } = all;
  if (data.errors > data.operations * MANY_ERRORS)
    return blame(
      'server',
      `it failed ${data.errors} of ${plural(data.operations, 'read or write', 'reads and writes')}`,
    );
  if (retransmissions > operations * MANY_RETRANSMISSIONS)
    return blame(
      'network',
      `${retransmissions} of ${plural(operations, 'call')} had to be sent again, unless the server was down for a while`,
    );
  if (reconnects >= MANY_RECONNECTS * connections && reconnects / connections > seconds / RECONNECTS_ARE_RARE_SECONDS)
    return blame('network', `the connection was lost ${reconnects} times, unless the server keeps restarting`);
  return undefined;
}

function byQueue({ all, reconnects, mayHaveReconnected }: Rates): Suspicion | undefined {
  const { roundTripMs = 0, queueMs = 0 } = all;
  if (queueMs <= SLOW_MS || queueMs <= roundTripMs) return undefined;
  if (reconnects > 0 || mayHaveReconnected)
    return {
      suspect: 'unknown',
      sentence: `calls waited ${ms(queueMs)} for a lost connection: the server or the network was down for a while`,
    };
  return blame(
    'client',
    `calls wait ${ms(queueMs)} to be sent and only ${ms(roundTripMs)} for their answer, so it asks more than its connection carries`,
  );
}

function byRoundTrips({ all: { roundTripMs = 0 }, data, lightRoundTripMs }: Rates): Suspicion {
  // Reads and writes on their own too, since many quick calls would hide them in the mean.
  const worstMs = Math.max(roundTripMs, data.roundTripMs ?? 0);
  if (worstMs <= SLOW_MS)
    return { suspect: undefined, sentence: `nothing looks at fault: calls are answered in ${ms(roundTripMs)}` };
  if (lightRoundTripMs === undefined)
    return {
      suspect: 'unknown',
      sentence: `calls take ${ms(worstMs)} in the server or the network: compare that with a ping`,
    };
  if (lightRoundTripMs > worstMs / 2)
    return blame(
      'network',
      `even calls that need no disk take ${ms(lightRoundTripMs)}; if a ping is much quicker, the server is overloaded`,
    );
  return blame('server', `calls that need its disks take ${ms(worstMs)}, and others only ${ms(lightRoundTripMs)}`);
}

function blame(suspect: 'network' | 'server' | 'client', why: string): Suspicion {
  return { suspect, sentence: `${suspect === 'client' ? 'this' : 'the'} ${suspect} looks at fault: ${why}` };
}

function ms(value: number): string {
  return `${formatFigure(value)} ms`;
}
