import { type ProcessStat, readAncestors, readStat } from '../../proc/stat.ts';
import { isInHookSession } from '../../service/hook.ts';

/** How a process is related to resreap: it is resreap, is above it, or is below one of its hooks. */
export type Kinship = 'self' | 'ancestor' | 'hook' | 'none';

export function readKinship(target: ProcessStat): Kinship {
  if (target.pid === process.pid) return 'self';
  const ourAncestors = readAncestors({ parentPid: readStat(process.pid)?.parentPid ?? process.ppid });
  if (target.pid === process.ppid || ourAncestors.some(({ pid }) => pid === target.pid)) return 'ancestor';
  return [target, ...readAncestors(target)].some(isInHookSession) ? 'hook' : 'none';
}
