import type { SourceName } from '../../net/socket.ts';
import type { DescriptorUse } from '../../proc/fd.ts';
import type { ProcessInfo } from '../../proc/process-info.ts';
import type { Clients } from './clients.ts';
import type { DeadHolding } from './dead-sockets.ts';
import type { DescriptorWalk } from './descriptor-walk.ts';
import type { Listener } from './leftovers.ts';
import type { Sighting } from './persistence.ts';

/** What a scan must look at besides CLOSE_WAIT sockets. */
export interface SurveyNeeds {
  namespaces: 'all' | 'own';
  /** Namespaces that had no CLOSE_WAIT socket may wait for a later scan. */
  mayTakeTurns?: boolean;
  /** Also take in the processes whose descriptor use passes this test. */
  descriptors?: (use: DescriptorUse, grownBy: number) => boolean;
  /** Count each process's clients, and again whenever its descriptors have changed by this many. */
  clientsEvery?: number;
  /** Tell inbound connections from outbound ones. */
  directions?: boolean;
  /** `paced` limits the share of time that searching takes. */
  deadSockets?: 'paced' | 'eager';
  /** Find out who listens on these ports. */
  ports?: number[];
  /** The fewest sockets that any verdict turns on. Given that, a scan may leave some searching to the next. */
  smallestLimit?: number;
}

/** One process as one scan found it. Undefined means that it could not be seen. */
export interface Sample {
  atMs: number;
  persistent: number;
  descriptors: DescriptorUse | undefined;
  dead: number | undefined;
  /** The dead sockets that the scan before had found too. */
  stayingDead: number;
}

/** A process that holds something of interest. */
export interface Holder {
  process: ProcessInfo;
  /** Persistent ones only. */
  sockets: Sighting[];
  /** How many more of its sockets are in CLOSE_WAIT, but not yet persistent; counted only by a recheck. */
  arriving?: number;
  dead: DeadHolding | undefined;
  listeningPorts: number[];
  /** At the last count, which is made only for a rule on growth. */
  clients?: Clients;
  /** Every listener that it holds; looked up only by a recheck. */
  listeners?: Listener[];
  /** Its descriptors, as a recheck has just read them. The next recheck may use that too. */
  walk?: DescriptorWalk;
  now: Sample;
  /** From the scans running up to this one, the oldest first. */
  earlier: Sample[];
}

export interface BlindSpots {
  /** That we may not inspect. */
  processes: number;
  /** Whose sockets could not be read. */
  namespaces: number;
  /** Why dead sockets, though asked for, are unknown. */
  deadSockets: string | undefined;
  /** Why MPTCP connections, though there are some, are unknown. */
  mptcp?: string;
  /** Why the container that we run in sees nothing of its host. */
  host?: string;
}

export interface UndrainedQueue {
  port: number;
  waiting: number | undefined;
  owners: ProcessInfo[];
  /** Those of the owners that are stopped, frozen or held by a debugger. */
  pausedPids: number[];
}

export interface Survey {
  atMs: number;
  source: SourceName;
  namespaces: number;
  /** Every CLOSE_WAIT socket, by standing. */
  counts: Record<Sighting['standing'], number>;
  holders: Holder[];
  /** Persistent sockets that count against nobody. */
  unowned: Sighting[];
  /** The listeners in whose queues some of those may wait. */
  undrained: UndrainedQueue[];
  blind: BlindSpots;
}
