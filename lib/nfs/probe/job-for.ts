// What to ask the helper about each target.
import { posix } from 'node:path';
import { throughEntrance } from '../../proc/mounts/entrance.ts';
import { fromRaw, type Mount } from '../../proc/mounts/mountinfo.ts';
import { classifyAnswer } from '../deciding/classify.ts';
import { followsOriginal } from '../reading/copies.ts';
import { isOfType } from '../reading/mount-table.ts';
import { MountView } from '../reading/mount-view.ts';
import type { Target } from '../reading/targets.ts';
import type { CheckSettings } from '../settings.ts';
import type { Job } from './job.ts';
import type { OpenTests } from './open-tests.ts';

// With the device, a probe that is stuck on a detached mount does not block its successor.
export function mountKey(mount: Mount | undefined): string {
  return `${mount?.device} ${mount?.rawPath}`;
}

export function jobFor(
  { path, rawPath, origin, definition, copies }: Target,
  view: MountView,
  settings: CheckSettings,
  { describes, openTests }: { describes?: boolean; openTests: OpenTests },
): Job {
  const place = view.at(posix.resolve(path));
  const mount = place?.mount;
  const isWatched = place !== undefined && isOfType(place.mount.fstype, settings.types);
  const job: Job = {
    action: 'read',
    rawPath,
    followLinks: origin === 'named' || definition !== undefined,
    key: mountKey(mount),
    server: mount?.options.get('addr') ?? mount?.device ?? '',
    connections: Number(mount?.options.get('nconnect')) || undefined,
    triesOpening: (isWatched ? openTests.isDue(place) : origin === 'named' && openTests.isDueBehind(path)) || undefined,
    readsFile: origin === 'named' || undefined,
    asksAccess: (isWatched && view.tableOf(place.pid).isSubmount(place.mount)) || undefined,
    describe: describes && isWatched && place.pid === undefined ? place.mount.rawPath : undefined,
    copies: copies
      ?.filter((copy) => !mount || !followsOriginal(copy.mount, mount))
      .map((copy) => throughEntrance(copy.pid, copy.mount.rawPath)),
  };
  if (!settings.write) return job;
  job.thenWrite = (answer, resolved) => {
    if (answer.refusesWrites && origin === 'found') return undefined;
    if (answer.missing || classifyAnswer(answer, Number.POSITIVE_INFINITY).status !== 'ok') return undefined;
    const known = view.at(fromRaw(resolved))?.mount;
    const now = known?.fstype === 'autofs' ? new MountView().at(fromRaw(resolved))?.mount : known;
    return now && isOfType(now.fstype, settings.types) && !now.isReadOnly ? now.id : undefined;
  };
  return job;
}
