import type { ProcessIdentity } from '../../../proc/stat.ts';
import type { Limits } from '../../../service/systemd/systemctl.ts';
import type { Remedy, SupervisorBefore, SupervisorState } from '../../deciding/recovery.ts';
import type { Boundary } from '../../reading/offer.ts';

/** A start that takes longer than this to reach the target was hardly what started it. */
const LAUNCH_MS = 120_000;
/** proc_pid_stat(5) counts in USER_HZ, which is 100 on every platform that we run on. */
const MS_PER_TICK = 10;

/** Whatever owns a service and can bring it back: its unit, its container or its pod. One is made for each action. */
export interface Supervisor extends Boundary {
  kind: 'unit' | 'container' | 'pod';
  /** `shop.service`, `container shop` */
  name: string;
  before: SupervisorBefore;
  /** Why the action must wait; undefined if it need not. */
  reasonToWait?: string;
  /** Why we cannot ask about it, and must go by its sockets alone. */
  unreachable?: string;
  look(limits: Limits): Promise<SupervisorState>;
  apply(remedy: Remedy, state: SupervisorState, limits: Limits): Promise<void>;
}

export const STOPPED_BY_OTHERS = 'was asked to stop by somebody else, and is left to them';

/** `eldest` is the oldest process of the unit or container. */
export function startedTogether(eldest: ProcessIdentity, target: ProcessIdentity): boolean {
  return (target.startTicks - eldest.startTicks) * MS_PER_TICK < LAUNCH_MS;
}
