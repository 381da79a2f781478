// Supervisors that we only watch.
import { podCgroupIn } from '../../../proc/containers/cgroup.ts';
import { shortNameOf } from '../../../proc/containers/whereabouts.ts';
import type { ProcessInfo } from '../../../proc/process-info.ts';
import { BUSY_RESPAWN_MS, START_MS } from '../../deciding/recovery.ts';
import { inCgroup, listProcesses } from '../../reading/process-tree.ts';
import type { Supervisor } from './supervisor.ts';

const RUNNING = { phase: 'running', status: 'running', hasRestarted: false } as const;

/** A pod keeps its network while the kubelet replaces a container, so its ports can still be looked for. */
export function podSupervisor(target: ProcessInfo, podCgroup: string): Supervisor {
  const includes = (cgroups: string) => podCgroupIn(cgroups) === podCgroup;
  return {
    kind: 'pod',
    name: `container ${shortNameOf(target)}`,
    before: { isJob: false, objection: 'it is left to the kubelet', launchedTarget: false, respawnMs: START_MS },
    includes,
    async look() {
      const isEmpty = inCgroup(await listProcesses(), includes).length === 0;
      return isEmpty ? { ...RUNNING, phase: 'gone', leftToOthers: 'is left to the kubelet' } : RUNNING;
    },
    async apply() {},
  };
}

/** For a unit or container whose manager cannot be asked. */
export function unreachableSupervisor(known: Pick<Supervisor, 'kind' | 'name' | 'includes'>, why: string): Supervisor {
  return {
    ...known,
    unreachable: why,
    before: { isJob: false, objection: why, launchedTarget: false, respawnMs: BUSY_RESPAWN_MS },
    look: async () => RUNNING,
    async apply() {},
  };
}
