import { posix } from 'node:path';
import { splitEntrance, throughEntrance } from '../../proc/mounts/entrance.ts';
import { fromRaw } from '../../proc/mounts/mountinfo.ts';
import type { ProbeResult } from '../probe/job.ts';
import { daemonTrouble } from '../reading/automounts.ts';
import { isOfType, isWithin, NETWORK_TYPES } from '../reading/mount-table.ts';
import type { MountView, Place } from '../reading/mount-view.ts';
import type { Target } from '../reading/targets.ts';
import { type CheckSettings, warnMsOf } from '../settings.ts';
import { joinNotes, type MountReport } from '../status.ts';
import { diagnoseAutomount } from './automount.ts';
import { classify, type Finding } from './classify.ts';
import { describeShortage } from './space.ts';

/** What became of one probe. */
export interface Diagnosis extends Finding, Pick<MountReport, 'source' | 'fstype' | 'hint'> {
  /** The watched mount that the path is on. */
  place?: Place;
  /** The mount that the kernel dropped under our probe. */
  vanished?: Place;
  /** The path does not exist. */
  isMissing?: boolean;
}

export interface Views {
  before: MountView;
  /** A probe may have mounted an automount, or found the bare folder of a mount that just went. */
  after: MountView;
}

/** Puts a probe's result beside the mount tables. Undefined for a mount that was found, and has since been unmounted or retired. */
export function diagnose(
  target: Target,
  result: ProbeResult,
  views: Views,
  settings: CheckSettings,
): Diagnosis | undefined {
  const resolved = posix.resolve(fromRaw(result.rawPath));
  if (hasLostItsEntrance(target, views) && views.after !== views.before)
    return result.answer?.missing ? undefined : diagnose(target, result, { ...views, after: views.before }, settings);
  const place = views.after.at(resolved);
  const finding = classify(result, { timeoutMs: settings.timeoutMs, warnMs: warnMsOf(settings) });
  const vanished = result.answer && findVanished(resolved, views, settings);
  if (vanished) return isRetired(vanished, target, result, views) ? undefined : ofVanished(vanished);
  if (place?.mount.fstype === 'autofs' && target.origin !== 'found') return ofAutomount(target, place, result, finding);

  const isAtTop = place?.mount.path === splitEntrance(resolved).inner;
  if (place && isOfType(place.mount.fstype, settings.types) && (target.origin === 'named' || isAtTop))
    return {
      place,
      source: place.mount.source,
      fstype: place.mount.fstype,
      ...onMount(place, result, finding, settings),
    };
  return target.origin === 'found' ? undefined : offWatchedMounts(target, place, result, finding, settings);
}

function offWatchedMounts(
  target: Target,
  place: Place | undefined,
  result: ProbeResult,
  finding: Finding,
  settings: CheckSettings,
): Diagnosis {
  // A link that we may not follow could lead anywhere.
  if (finding.status === 'denied' && target.origin === 'named')
    return { source: undefined, fstype: undefined, ...finding };
  const where = place ? `it is on ${place.mount.fstype} at ${place.mount.path}` : 'it is on no mount';
  const detail = result.answer?.missing
    ? 'no such file or directory'
    : `not a mount of type ${settings.types.join(' or ')}: ${where}`;
  const { source, fstype } = target.definition ?? {};
  return { source, fstype, isMissing: result.answer?.missing !== undefined, ...notMounted(detail) };
}

/** The process through which a mount was found has ended. An answer that it led to still holds. */
export function hasLostItsEntrance({ origin, path }: Target, { after }: Views): boolean {
  return origin === 'found' && after.tableOf(splitEntrance(path).pid).mounts.length === 0;
}

function onMount({ mount, pid }: Place, { answer }: ProbeResult, finding: Finding, settings: CheckSettings): Finding {
  if (answer?.missing && isWithin(throughEntrance(pid, mount.rawPath), answer.missing) && isAnswered(finding)) {
    // What NFS calls ESTALE, CIFS and FUSE call ENOENT.
    return { status: 'stale', latencyMs: finding.latencyMs, detail: 'the folder that was mounted no longer exists' };
  }
  if (!isAnswered(finding)) return finding;
  if (answer?.missing) return notMounted(`no such file or directory on the mount at ${mount.path}`);
  if (mount.isReadOnly)
    return { ...finding, detail: joinNotes(finding.detail, settings.write && 'mounted read-only, so not written to') };
  const shortage = answer?.space && describeShortage(answer.space, settings.minFreePercent);
  // The table calls a submount writable whenever its parent is, even a snapshot (nfs_d_automount, in fs/nfs/namespace.c).
  if (answer?.refusesWrites && (shortage || settings.write))
    return { ...finding, detail: joinNotes(finding.detail, 'a submount that takes no writes from us', shortage) };
  return shortage ? { ...finding, status: 'full', detail: joinNotes(shortage, finding.detail) } : finding;
}

/**
 * When a server no longer has a folder as the kernel knew it, looking it up detaches whatever is mounted on it
 * (d_invalidate, in fs/dcache.c).
 */
function findVanished(path: string, { before, after }: Views, { types }: CheckSettings): Place | undefined {
  const place = before.at(path);
  if (!place || !isOfType(place.mount.fstype, types)) return undefined;
  const table = after.tableOf(place.pid);
  if (table.has(place.mount) || table.at(place.mount.path)?.path === place.mount.path) return undefined;
  const survivor = before
    .tableOf(place.pid)
    .above(place.mount)
    .find((mount) => table.has(mount));
  return survivor && isOfType(survivor.fstype, NETWORK_TYPES) ? place : undefined;
}

/** A snapshot goes folder and all, so nothing can be written there. A submount that lost its disk leaves its folder. */
function isRetired({ mount, pid }: Place, { origin }: Target, { answer }: ProbeResult, { before }: Views): boolean {
  return origin === 'found' && answer?.missing !== undefined && before.tableOf(pid).isSubmount(mount);
}

function ofVanished(vanished: Place): Diagnosis {
  const { source, fstype } = vanished.mount;
  const hint =
    'the server has changed what is at that folder: check that its file system is mounted and exported there, before anything writes to this path';
  return {
    source,
    fstype,
    vanished,
    hint,
    ...notMounted('it was mounted when the check began, and vanished when it was probed'),
  };
}

function ofAutomount({ definition }: Target, { mount }: Place, { answer }: ProbeResult, finding: Finding): Diagnosis {
  const shown = { source: definition?.source, fstype: 'autofs' };
  const daemon = daemonTrouble(mount);
  const isMap = mount.options.has('indirect');
  if (daemon || (isMap && isAnswered(finding) && !answer?.missing))
    return {
      source: mount.source,
      fstype: 'autofs',
      latencyMs: undefined,
      ...diagnoseAutomount({ mount, definition, daemon }),
    };
  if (!isAnswered(finding)) {
    const detail = `the automount ${finding.status === 'hung' ? 'is still trying' : 'failed'} (${finding.detail})`;
    return { ...shown, ...finding, detail };
  }
  if (isMap)
    return { ...shown, ...notMounted(`the automount map ${mount.source} has no such entry, or could not mount it`) };
  return { ...shown, ...finding, status: 'unreachable', detail: 'the automount failed (nothing was mounted)' };
}

function isAnswered({ status }: Finding): boolean {
  return status === 'ok' || status === 'slow';
}

function notMounted(detail: string): Finding {
  return { status: 'not-mounted', latencyMs: undefined, detail };
}
