import { describeError } from '../../../diag/errors.ts';
import { containerIdIn } from '../../../proc/containers/cgroup.ts';
import { isInContainer } from '../../../proc/containers/host.ts';
import { shortNameOf } from '../../../proc/containers/whereabouts.ts';
import type { ProcessInfo } from '../../../proc/process-info.ts';
import type { Limits } from '../../../service/systemd/systemctl.ts';
import { hasSystemd, readUnitState } from '../../../service/systemd/unit-state.ts';
import { pause } from '../../../sys/clock.ts';
import { isLate } from '../../../sys/deadline.ts';
import { type Ownership, readOwnership } from '../../reading/ownership.ts';
import type { Rule } from '../../rule.ts';
import { ContainerSupervisor } from './container.ts';
import { podSupervisor, unreachableSupervisor } from './onlookers.ts';
import type { Supervisor } from './supervisor.ts';
import { cgroupTestFor, labelOfUnit, UnitSupervisor } from './unit.ts';

/** A manager refuses connections for a moment while it restarts, and a fork may fail once. */
const RETRY_DELAYS_MS = [500, 2000];

/** The target's supervisor as it is before the action, if it has one. Rejects if that does not answer in time. */
export async function findSupervisor(target: ProcessInfo, rule: Rule, limits: Limits): Promise<Supervisor | undefined> {
  const { podCgroup, unit, container } = await readOwnership(target);
  if (podCgroup) return podSupervisor(target, podCgroup);
  const ofUnit = unit && (await findUnit(unit, target, rule, limits));
  return ofUnit ?? (container && (await findContainer(container, target, rule, limits)));
}

function findUnit(unit: NonNullable<Ownership['unit']>, target: ProcessInfo, rule: Rule, limits: Limits) {
  if (!hasSystemd() && !isInContainer()) return undefined;
  const known = { kind: 'unit', name: labelOfUnit(unit), includes: cgroupTestFor(unit) } as const;
  return orUnreachable(known, limits, async () => {
    const state = await readUnitState(unit, limits);
    // KillMode=process and none leave processes behind in a unit that has stopped.
    const hasStopped = state.activeState === 'inactive' || state.activeState === 'failed';
    if (hasStopped || (unit.onlyIfMainPid ?? state.mainPid) !== state.mainPid) return undefined;
    return UnitSupervisor.note(unit, state, target, rule, limits);
  });
}

function findContainer(
  { id, engine }: NonNullable<Ownership['container']>,
  target: ProcessInfo,
  rule: Rule,
  limits: Limits,
) {
  const includes = (cgroups: string) => containerIdIn(cgroups) === id;
  return orUnreachable({ kind: 'container', name: `container ${shortNameOf(target)}`, includes }, limits, async () => {
    const state = await engine.inspect(id, limits);
    return state && ContainerSupervisor.note(engine, state, target, rule, limits);
  });
}

/** A manager that will never be reached is no reason to leave the leak running. One that is slow will answer. */
async function orUnreachable(
  known: Parameters<typeof unreachableSupervisor>[0],
  { signal }: Limits,
  ask: () => Promise<Supervisor | undefined>,
): Promise<Supervisor | undefined> {
  if (isInContainer())
    return unreachableSupervisor(known, `a container cannot see whether ${known.name} comes back, or start it`);
  for (const delayMs of [...RETRY_DELAYS_MS, undefined]) {
    try {
      return await ask();
    } catch (error) {
      if (isLate(error) || signal?.aborted) throw error;
      if (delayMs === undefined) return unreachableSupervisor(known, describeError(error));
      await pause(delayMs, signal);
    }
  }
}
