import { fromRaw, toRaw } from '../../proc/mounts/mountinfo.ts';
import type { Job } from './job.ts';
import type { Prober } from './prober.ts';

/** Where each path's links lead, as far as that is known by the deadline. It mounts no automount at a path's end. */
export async function resolvePaths(
  prober: Prober,
  paths: string[],
  timeoutMs: number,
  stop?: AbortSignal,
): Promise<{ path: string; isFinal: boolean }[]> {
  const jobs = paths.map(
    (path): Job => ({ action: 'resolve', rawPath: toRaw(path), followLinks: true, key: `links ${path}`, server: '' }),
  );
  const results = await prober.run(jobs, { timeoutMs, stop, keyOf: String });
  return results.map(({ rawPath, answer }) => ({ path: fromRaw(rawPath), isFinal: answer !== undefined }));
}
