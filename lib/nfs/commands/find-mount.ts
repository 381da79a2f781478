import { posix } from 'node:path';
import { splitEntrance } from '../../proc/mounts/entrance.ts';
import { Prober } from '../probe/prober.ts';
import { resolvePaths } from '../probe/resolve-paths.ts';
import { isOfType, NETWORK_TYPES } from '../reading/mount-table.ts';
import type { MountView, Place } from '../reading/mount-view.ts';

/** A link into a hung mount has told enough by the first. The second is for a host that is merely slow. */
const RESOLVE_DEADLINES_MS = [1000, 15_000];

/** The mount that is at this path, or the network mount that the path is on. Only if the table has neither are links followed. */
export async function findMount(path: string, view: MountView): Promise<Place | undefined> {
  const fitting = (at: string) => {
    const place = view.at(at);
    return place && (place.mount.path === splitEntrance(at).inner || isOfType(place.mount.fstype, NETWORK_TYPES))
      ? place
      : undefined;
  };
  let place = fitting(posix.resolve(path));
  for (const deadlineMs of RESOLVE_DEADLINES_MS) {
    if (place) break;
    const prober = new Prober();
    const [resolved] = await resolvePaths(prober, [path], deadlineMs).finally(() => prober.close());
    place = resolved && fitting(resolved.path);
    if (resolved?.isFinal) break;
  }
  return place;
}
