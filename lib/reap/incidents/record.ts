import type { DescriptorUse } from '../../proc/fd.ts';
import type { Trigger } from '../deciding/verdict.ts';
import type { PeerGroup } from '../peers.ts';
import type { Action } from '../rule.ts';

export const INCIDENT_VERSION = 1;

export interface Outcome {
  /**
   * `spared` is the hook's doing, `withdrawn` means that a recheck cleared the process,
   * and `refused` is a remote order that was not carried out.
   */
  result: 'ended' | 'restarted' | 'survived' | 'spared' | 'withdrawn' | 'interrupted' | 'failed' | 'refused';
  detail: string;
}

export interface Step {
  time: string;
  kind: 'hook' | 'signal' | 'restart';
  detail: string;
  output?: string;
}

/** One stored record. A field that could not be read is absent. */
export interface Incident {
  version: number;
  id: string;
  time: string;
  trigger: Trigger;
  reason: string;
  rule?: { name: string; action: Action; description: string };
  process?: {
    pid: number;
    startTicks: number;
    name: string;
    uid: number;
    service: string;
    commandLine?: string;
    executable?: string;
    unit?: string;
    container?: string;
  };
  sockets: { count: number; dead?: number; peers: PeerGroup[]; morePeers: number };
  descriptors?: DescriptorUse & { kinds: Record<string, number> };
  host: Record<string, unknown>;
  steps: Step[];
  /** Absent while the action runs, or if resreap died during it. */
  outcome?: Outcome & { time: string };
}
