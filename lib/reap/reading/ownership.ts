import { containerIdIn, podCgroupIn, userUnitIn } from '../../proc/containers/cgroup.ts';
import { readCgroups } from '../../proc/containers/host-cgroups.ts';
import { findShim, readConmon } from '../../proc/containers/monitors.ts';
import { describeProcesses, type ProcessInfo } from '../../proc/process-info.ts';
import { ifVisible, readProcLink } from '../../proc/procfs.ts';
import { readAncestors } from '../../proc/stat.ts';
import { readStatus } from '../../proc/status.ts';
import type { Engine } from '../../service/engines/engine.ts';
import type { Unit } from '../../service/systemd/systemctl.ts';
import { isOwnUserUnit, serviceUnitOf } from '../deciding/service.ts';

/** What could own a process, as far as /proc tells. */
export interface Ownership {
  podCgroup?: string;
  /** With `onlyIfMainPid`, the unit owns it only if that process, its container's conmon, is the unit's main one. */
  unit?: Unit & { onlyIfMainPid?: number };
  container?: { id: string; engine: Engine };
}

export async function readOwnership(target: ProcessInfo): Promise<Ownership> {
  const cgroups = ifVisible(() => readCgroups(target.pid)) ?? '';
  const podCgroup = podCgroupIn(cgroups);
  if (podCgroup) return { podCgroup };
  const unit = unitOf(target);
  const id = containerIdIn(cgroups);
  if (unit || !id) return { unit };
  const engine = await findEngine(id, target.pid);
  return { unit: await unitOfConmon(target), container: engine && { id, engine } };
}

function unitOf(process: ProcessInfo): Unit | undefined {
  const name = serviceUnitOf(process);
  if (name) return { name };
  const found = ifVisible(() => userUnitIn(readCgroups(process.pid)));
  const ours = ifVisible(() => userUnitIn(readCgroups('self')));
  if (!found || !isOwnUserUnit(found.name) || (found.name === ours?.name && found.uid === ours.uid)) return undefined;
  // The manager's own group, since a rootless container's processes have made-up ids.
  const isManager = ({ name, pid }: { name: string; pid: number }) => name === 'systemd' && pid !== 1;
  const manager = readAncestors(process).findLast(isManager) ?? process;
  const gid = ifVisible(() => readStatus(manager.pid).gid);
  return gid === undefined ? undefined : { name: found.name, user: { uid: found.uid, gid } };
}

/** `podman generate systemd` makes units whose main process is conmon, with the container in a scope of its own. */
async function unitOfConmon(target: ProcessInfo): Promise<Ownership['unit']> {
  const [conmon] = await describeProcesses(readAncestors(target).filter(({ name }) => name === 'conmon'));
  const unit = conmon && unitOf(conmon);
  return unit && { ...unit, onlyIfMainPid: conmon.pid };
}

async function findEngine(id: string, pid: number): Promise<Engine | undefined> {
  const shim = findShim(pid);
  // Docker keeps its containers in containerd's namespace `moby`.
  const isDockers = shim && ifVisible(() => readProcLink(`${shim.pid}/cwd`))?.endsWith(`/moby/${id}`);
  if (isDockers) return (await import('../../service/engines/docker.ts')).docker;
  const conmon = await readConmon(id, pid);
  return conmon && (await import('../../service/engines/podman.ts')).podmanBehind(conmon);
}
