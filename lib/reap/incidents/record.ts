import type { Whereabouts } from '../../proc/containers/whereabouts.ts';
import type { DescriptorUse } from '../../proc/fd.ts';
import type { DescriptorGroup } from '../../trace/descriptors/groups.ts';
import type { TraceReport } from '../../trace/report.ts';
import type { Trigger } from '../deciding/finding.ts';
import type { PeerGroup } from '../reporting/peers.ts';
import type { Action } from '../rule.ts';

export const INCIDENT_VERSION = 1;

export interface Outcome {
  /**
   * What became of the process; `aftermath.service` says what became of its service.
   * `signalled` runs on and needs no further signal. `spared` is the hook's doing, and `deferred` its supervisor's.
   * `withdrawn` means that a recheck cleared the process, and `refused` is a remote order that was not carried out.
   */
  result:
    | 'ended'
    | 'restarted'
    | 'signalled'
    | 'survived'
    | 'spared'
    | 'deferred'
    | 'withdrawn'
    | 'interrupted'
    | 'failed'
    | 'refused';
  detail: string;
  /** What was seen after the action. */
  aftermath?: Aftermath;
}

export interface Aftermath {
  service?: ServiceFate;
  unit?: UnitFate;
  /** Those of its sockets that other processes still hold. */
  sockets?: { remaining: number; holders: Survivor[] };
  /** Its listening ports that other processes still hold. */
  ports?: { port: number; holders: Survivor[] }[];
  /** Why those two could not be looked at. */
  unchecked?: string;
}

/** The service as its clients find it. */
export interface ServiceFate {
  state: 'back' | 'finished' | 'left-to-others' | 'down' | 'unknown';
  /** Each in words, such as `port 8000 is down: nothing has started it again`. */
  clauses: string[];
  /** What is not back. A Unix socket is given by its path. */
  ports: (number | string)[];
  units: string[];
  containers: string[];
}

export interface UnitFate {
  name: string;
  /** `revived` is our doing, and `stopped` somebody else's. A job has `finished`. */
  state: 'running' | 'revived' | 'stopped' | 'finished' | 'down' | 'unknown';
  /** Completes a sentence that starts with the unit. */
  detail: string;
}

export interface Survivor extends Whereabouts {
  pid: number;
  name: string;
}

export interface Step {
  time: string;
  kind: 'hook' | 'trace' | 'evidence' | 'signal' | 'restart' | 'revive';
  detail: string;
  output?: string;
  /** Of a trace that succeeded. */
  report?: TraceReport;
}

/** One stored record. A field that could not be read is absent. */
export interface Incident {
  version: number;
  id: string;
  time: string;
  trigger: Trigger;
  reason: string;
  rule?: { name: string; action: Action; description: string };
  process?: Whereabouts & {
    pid: number;
    startTicks: number;
    name: string;
    uid: number;
    service: string;
    commandLine?: string;
    executable?: string;
    /** By SIGSTOP or the like. */
    isStopped?: boolean;
  };
  sockets: { count: number; dead?: number; grownBy?: number; peers: PeerGroup[]; morePeers: number };
  descriptors?: DescriptorUse & { kinds: Record<string, number>; groups?: DescriptorGroup[] };
  host: Record<string, unknown>;
  steps: Step[];
  /** Absent while the action runs, or if resreap died during it. */
  outcome?: Outcome & { time: string };
}
