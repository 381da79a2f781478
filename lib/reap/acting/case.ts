import { whereaboutsOf } from '../../proc/containers/whereabouts.ts';
import type { ProcessInfo } from '../../proc/process-info.ts';
import type { Offence } from '../deciding/finding.ts';
import { serviceOf } from '../deciding/service.ts';
import type { Holdings } from '../reading/leftovers.ts';
import type { Rule } from '../rule.ts';

/** Grounds to act on one process under one rule. */
export interface Case extends Holdings {
  rule: Rule;
  process: ProcessInfo;
  offence: Offence;
  deadSockets?: number;
  /** How many more persistent sockets it has than at the first of the recent scans. */
  grownBy?: number;
  /** The sockets that a confirmation found behind its descriptors. */
  inodesByFd?: number[];
  /** Reads everything again: the case as it stands now, or why it no longer does. */
  confirm(): Promise<Case | Dismissal>;
}

export interface Dismissal {
  /** Why there is no case. */
  dismissed: string;
}

/** The structured part of every log record about a case. */
export function fieldsOf({ rule, process, offence, sockets }: Case) {
  const { pid, name } = process;
  const service = serviceOf(process);
  return {
    rule: rule.name,
    pid,
    name,
    ...whereaboutsOf(process),
    service,
    trigger: offence.trigger,
    sockets: sockets.length,
  };
}
