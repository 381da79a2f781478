import { describeContainer, readWhereabouts, shortNameOf } from '../../proc/containers/whereabouts.ts';
import { ifVisible } from '../../proc/procfs.ts';
import { readStat } from '../../proc/stat.ts';
import type { MountHolder } from '../status.ts';

export async function readHolder(pid: number, path: string): Promise<MountHolder> {
  return { pid, path, ...(await readWhereabouts(pid)) };
}

/** `container 3f2a5c81d0e4`, `unit shop.service`, or else the process. */
export function describeHolder(holder: MountHolder): string {
  const { pid, unit } = holder;
  const otherwise = unit?.endsWith('.service') ? `unit ${unit}` : `the mount namespace of ${describeProcess(pid)}`;
  return describeContainer(holder) ?? otherwise;
}

export function describeProcess(pid: number): string {
  return `${programOf(pid)} (pid ${pid})`;
}

/** For a metric's label, which holds no pid. */
export function labelOfHolder(holder: MountHolder): string {
  const { pid, path, unit } = holder;
  return `${shortNameOf(holder) ?? (unit?.endsWith('.service') ? unit : programOf(pid))}:${path}`;
}

function programOf(pid: number): string {
  return ifVisible(() => readStat(pid))?.name ?? 'a process';
}
