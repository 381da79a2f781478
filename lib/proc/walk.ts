import { forEachInSlices } from '../sys/clock.ts';
import { ifVisible, isDenied, unlessGone } from './procfs.ts';
import { readStat } from './stat.ts';

/** Inspects each process that still runs. Resolves to how many we were not allowed to, kernel threads aside. */
export async function inspectEach(pids: number[], inspect: (pid: number) => void): Promise<number> {
  let denied = 0;
  await forEachInSlices(pids, (pid) => {
    try {
      unlessGone(() => inspect(pid));
    } catch (error) {
      if (!isDenied(error)) throw error;
      if (!ifVisible(() => readStat(pid))?.isKernelThread) denied++;
    }
  });
  return denied;
}
