import { readPlacement } from '../../proc/containers/cgroup.ts';
import { splitEntrance, throughEntrance } from '../../proc/mounts/entrance.ts';
import { fromRaw } from '../../proc/mounts/mountinfo.ts';
import { ifVisible } from '../../proc/procfs.ts';
import { groupBy } from '../../text/collections.ts';
import { listSome } from '../../text/printable.ts';
import { basicStatus, isFirstCall } from '../deciding/classify.ts';
import { type Diagnosis, diagnose, type Views } from '../deciding/diagnosis.ts';
import { ERRNO } from '../deciding/errnos.ts';
import { hintFor } from '../deciding/hints.ts';
import type { ProbeResult } from '../probe/job.ts';
import type { Space, TopFolder } from '../probe/protocol.ts';
import type { ForeignPlace } from '../reading/copies.ts';
import { describeHolder, labelOfHolder, readHolder } from '../reading/holders.ts';
import { isOfType, NETWORK_TYPES } from '../reading/mount-table.ts';
import type { Place } from '../reading/mount-view.ts';
import type { Target } from '../reading/targets.ts';
import type { CheckSettings } from '../settings.ts';
import type { Rates } from '../stats/rates.ts';
import { joinNotes, type MountHolder, type MountReport, SEVERITY } from '../status.ts';
import type { Inquiry } from './inquiry.ts';

const MAX_CONTAINERS_NAMED = 3;
/** Finding a container's name may take a process. */
const MAX_HOLDERS = 20;

export interface Row {
  report: MountReport;
  place?: Place;
  /** The mount that the kernel dropped under our probe. */
  vanished?: Place;
  /** The path does not exist. */
  isMissing?: boolean;
  /** What may be wrong though the mount answers. The report's detail has those that the check found. */
  cautions?: string[];
  space?: Space;
  top?: TopFolder;
  /** Over the last minute or so. */
  rates?: Rates;
}

interface Probed {
  target: Target;
  result: ProbeResult;
  /** A copy that is broken, though its original is not. */
  isLeftBehind?: boolean;
}

/** A row for each target, and one for those of its copies that fare otherwise. */
export async function rowsOf(
  probed: Probed[],
  views: Views,
  settings: CheckSettings,
  inquiry: Inquiry,
): Promise<Row[]> {
  const diagnosed = probed
    .flatMap((one) => splitOffCopies(one, settings))
    .flatMap((one) => {
      const diagnosis = diagnose(one.target, one.result, views, settings);
      return diagnosis ? [{ ...one, diagnosis }] : [];
    });
  const broken = new Set(
    diagnosed.filter(({ diagnosis }) => isBlocking(diagnosis)).map(({ diagnosis }) => diagnosis.place?.mount),
  );
  const brokenAbove = ({ mount, pid }: Place) => {
    const found = views.after
      .tableOf(pid)
      .above(mount)
      .findLast((above) => broken.has(above));
    return found && throughEntrance(pid, found.path);
  };

  const rowOf = async ({ target, result, isLeftBehind, diagnosis }: (typeof diagnosed)[number]): Promise<Row> => {
    const { place, vanished, isMissing, source, fstype, status, latencyMs, detail, hint } = diagnosis;
    const report: MountReport = { path: target.path, source, fstype, status, latencyMs, detail, ...(hint && { hint }) };
    const mismatch = place && (await inquiry.compareWithFstab(place, target.definition));
    if (mismatch) report.detail = joinNotes(mismatch.detail, detail);
    if (mismatch?.kind && SEVERITY[status] < 2) report.status = 'mismatch';
    if (place && SEVERITY[report.status] > 0 && isOfType(place.mount.fstype, NETWORK_TYPES)) {
      const { statfs, opendir } = result.answer?.errnos ?? {};
      report.hint = hintFor(
        { ...diagnosis, status: report.status },
        {
          ...(await inquiry.circumstancesOf(place, diagnosis)),
          mismatch: mismatch?.kind,
          isShutOut: statfs === ERRNO.EACCES && opendir === ERRNO.ESTALE,
          isLeftBehind,
          brokenAbove: brokenAbove(place),
        },
      );
    }
    await nameHolders(report, target, result);
    const { space, top } = result.answer ?? {};
    return { report, place, vanished, isMissing, space, top, rates: place && inquiry.traffic.ratesOf(place) };
  };
  return withUniqueNames(await Promise.all(diagnosed.map(rowOf)));
}

function isBlocking({ status, call }: Diagnosis): boolean {
  return SEVERITY[status] > 1 && (call === undefined || isFirstCall(call));
}

function splitOffCopies(original: Probed, { timeoutMs }: CheckSettings): Probed[] {
  const { target, result } = original;
  if (!result.answer || result.copies.length === 0) return [original];
  const stateOf = ({ answer }: ProbeResult) =>
    answer ? `${basicStatus(answer)}${answer.missing ? ' missing' : ''}` : 'hung';
  // A copy whose turn came just before the deadline has not been waited for.
  const differing = result.copies.filter(
    (copy) => stateOf(copy) !== stateOf(result) && (copy.answer || (copy.waitedMs ?? 0) >= timeoutMs / 4),
  );
  const copiesAmong = (results: ProbeResult[], isAmong = true) => {
    const rawPaths = new Set(results.map(({ rawPath }) => rawPath));
    return target.copies?.filter(({ pid, mount }) => rawPaths.has(throughEntrance(pid, mount.rawPath)) === isAmong);
  };
  const splitOff = [...groupBy(differing, stateOf).values()].flatMap(([first, ...others]): Probed[] => {
    if (!first) return [];
    const { rawPath } = first;
    const copy: Target = { path: fromRaw(rawPath), rawPath, origin: 'found', copies: copiesAmong(others) };
    return [{ target: copy, result: first, isLeftBehind: stateOf(result) === 'ok' }];
  });
  return [{ result, target: { ...target, copies: copiesAmong(differing, false) } }, ...splitOff];
}

async function nameHolders(report: MountReport, { origin, copies = [] }: Target, { rawPath }: ProbeResult) {
  const { pid, inner } = splitEntrance(fromRaw(rawPath));
  if (pid !== undefined && report.source !== undefined) {
    report.namespace = await readHolder(pid, inner);
    if (origin === 'found') report.name = labelOfHolder(report.namespace);
    report.detail = joinNotes(`in ${describeHolder(report.namespace)}`, report.detail);
  }
  const others = SEVERITY[report.status] > 0 ? holdersOf(copies, pid !== undefined) : [];
  if (others.length === 0) return;
  const named = await Promise.all(others.slice(0, MAX_HOLDERS).map(({ pid, path }) => readHolder(pid, path)));
  const containers = others.flatMap(({ container }) => container ?? []);
  if (containers.length > 0) Object.assign(report, { containers, holders: named.filter(({ container }) => container) });
  const shown = [...named, ...others.slice(MAX_HOLDERS)].map(describeHolder);
  report.detail = joinNotes(report.detail, `also in ${listSome(shown, MAX_CONTAINERS_NAMED)}`);
}

/** Every sandboxed unit has a copy of every mount of the host, which is not worth a word. */
function holdersOf(copies: ForeignPlace[], withUnits: boolean): MountHolder[] {
  const paths = new Map(copies.map(({ pid, mount }) => [pid, mount.path]));
  const holders = [...paths].map(([pid, path]): MountHolder => ({ pid, path, ...ifVisible(() => readPlacement(pid)) }));
  return holders.filter(({ container }) => withUnits || container);
}

/** Two namespaces of one program or pod may each have something else on the same path. */
function withUniqueNames(rows: Row[]): Row[] {
  const named = rows.map(({ report }) => report).filter(({ name }) => name !== undefined);
  for (const alike of groupBy(named, ({ name }) => name).values()) {
    for (const [at, report] of alike.entries()) if (at > 0) report.name += `#${at + 1}`;
  }
  return rows;
}
