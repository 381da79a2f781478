import type { ProcessInfo } from '../../proc/process-info.ts';
import type { ContainerState } from '../../service/engines/engine.ts';
import type { UnitState } from '../../service/systemd/unit-state.ts';
import type { Rule } from '../rule.ts';

export const NO_REVIVING = 'reviving is turned off';

/** Why resreap would leave this unit down; undefined if it would start it again. */
export function objectionToRevival(rule: Rule, unit: UnitState): string | undefined {
  if (rule.revive === false) return NO_REVIVING;
  if (unit.isTransient) return 'a transient unit is forgotten when it stops';
  return unit.refusesStart ? 'it has RefuseManualStart=yes' : undefined;
}

/** A `Type=oneshot` unit is `activating` for as long as its job runs. */
export function isJob({ type, activeState }: UnitState): boolean {
  return type === 'oneshot' && activeState === 'activating';
}

/** What would bring the service back after the rule's action. `unit` is its own unit, if it has one. */
export function describeComeback(rule: Rule, target: ProcessInfo, unit: UnitState | undefined): string {
  if (!unit) return describeWithoutUnit(rule, target);
  if (rule.action === 'restart-unit') return `the restart would bring ${unit.name} back`;
  if (unit.isPerConnection) return 'its socket would start another for the next connection';
  if (isJob(unit)) return `the job ${unit.name} would end, and not be run again`;
  const isWorker = unit.mainPid > 0 && unit.mainPid !== target.pid;
  const lead = isWorker ? `the main process (pid ${unit.mainPid}) must replace it; if that stops too, ` : '';
  const policy = `Restart=${unit.restart}`;
  if (unit.restart === 'always') return `${lead}systemd would start ${unit.name} again (${policy})`;
  const objection = objectionToRevival(rule, unit);
  if (!objection) return `${lead}resreap would start ${unit.name} again, where ${policy} leaves it down`;
  if (unit.sockets?.length) return `${lead}its socket would start ${unit.name} again for the next connection`;
  if (unit.restart === 'on-success') return `${lead}systemd would start ${unit.name} again only after a clean exit`;
  return `${lead}nothing would bring ${unit.name} back after a clean exit: it has ${policy}, and ${objection}`;
}

/** The same for a container of Docker's or Podman's. */
export function describeContainerComeback(rule: Rule, engine: string, container: ContainerState): string {
  const { name, restartPolicy, orchestrator } = container;
  if (orchestrator) return `${orchestrator} would have to replace its container, if that stops`;
  if (container.isRemovedOnExit)
    return `its container ${name} would be deleted if it stops (--rm), and cannot come back`;
  const policy = `restart policy "${restartPolicy}"`;
  if (['always', 'unless-stopped'].includes(restartPolicy)) return `${engine} would start ${name} again (${policy})`;
  if (rule.revive !== false)
    return `resreap would start the container ${name} again, where the ${policy} leaves it down`;
  return `nothing would bring the container ${name} back after a clean exit: it has the ${policy}, and ${NO_REVIVING}`;
}

function describeWithoutUnit(rule: Rule, target: ProcessInfo): string {
  if (rule.action === 'restart-unit') return 'it has no service unit of its own, so it would be left alone';
  if (target.pod)
    return "the kubelet would start its container again, if that stops and the pod's restartPolicy allows";
  if (target.container) return "nothing would bring it back, unless its container's runtime does";
  const parent = target.parentPid > 1 ? `, unless its parent (pid ${target.parentPid}) does` : '';
  return `it has no service unit of its own, so nothing would bring it back${parent}`;
}
