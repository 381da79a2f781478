import { UsageError } from '../../diag/errors.ts';
import { obstacleToHost, sharesHostNetwork } from '../../proc/containers/host.ts';
import { throughEntrance } from '../../proc/mounts/entrance.ts';
import type { MountNamespace } from '../../proc/mounts/mount-namespaces.ts';
import { type Mount, toRaw } from '../../proc/mounts/mountinfo.ts';
import { matchesGlob } from '../../text/glob.ts';
import { plural } from '../../text/printable.ts';
import { type CheckSettings, scopeOf } from '../settings.ts';
import type { MountReport } from '../status.ts';
import { type ForeignPlace, findForeignMounts, groupCopies, originOf } from './copies.ts';
import { isExpected, type MountDefinition, readFstab, readMountUnit, typesOf } from './definitions.ts';
import { isOfType, isPartOf } from './mount-table.ts';
import type { MountView } from './mount-view.ts';

const OTHER_NETWORK =
  "the host's servers and detached mounts are out of sight; run this container with --network=host, or hostNetwork: true";
const HIDDEN = 'the host has it mounted, but a sandbox hides it from us';

export interface Target {
  path: string;
  rawPath: string;
  /** `found` in a mount table; `named` by the user, anywhere on a mount; `expected` to be a mount point. */
  origin: 'found' | 'named' | 'expected';
  definition?: MountDefinition;
  /** The same mount in other namespaces. They share this one's probe and row. */
  copies?: ForeignPlace[];
}

/** An automount that is not mounted, and must not be woken. */
export interface Automount {
  mount: Mount;
  /** Undefined for the automount daemon, whose maps may be programs or live in LDAP. */
  definition: MountDefinition | undefined;
}

export interface Plan {
  targets: Target[];
  automounts: Automount[];
  /** Lines of fstab that cannot be mounted. */
  settled: MountReport[];
  /** The entries of the watched types in the fstab file, if one was asked for. */
  fstab: MountDefinition[];
  /** Every mount of a watched type in another namespace, if those were looked into. */
  foreign: ForeignPlace[];
  namespaces?: MountNamespace[];
  /** Processes whose mounts we may not even list. */
  hidden: number;
  warnings: string[];
}

export interface PlanOptions {
  expected?: MountDefinition[];
  runtimeFolder?: string;
  /** Where these paths' links lead. */
  resolve?(paths: string[]): Promise<{ path: string }[]>;
}

/** Decides what to probe, from the mount tables and local files alone. */
export async function planTargets(
  settings: CheckSettings,
  view: MountView,
  { expected = [], runtimeFolder, resolve }: PlanOptions = {},
): Promise<Plan> {
  const plan: Plan = {
    targets: [...new Set(settings.paths)].map((path) => ({ path, rawPath: toRaw(path), origin: 'named' })),
    automounts: [],
    foreign: [],
    hidden: 0,
    ...(await readExpectations(settings)),
  };
  if (resolve) plan.fstab = await withAutomountsResolved(plan.fstab, view, resolve);
  const allExpected = [...expected, ...plan.fstab.filter(isExpected)];
  const planned = await addOwnMounts(plan, settings, view, allExpected);
  addAbsentMounts(plan, settings, view, allExpected, planned);
  if (settings.paths.length === 0 && scopeOf(settings) === 'all') {
    const { places, namespaces, hidden } = await findForeignMounts(view, settings.types, runtimeFolder);
    Object.assign(plan, { foreign: places, namespaces, hidden });
    addForeignMounts(plan, settings, view);
    if (hidden > 0)
      plan.warnings.push(
        `the mounts of ${plural(hidden, 'process', 'processes')} cannot be listed; that takes root, with CAP_SYS_PTRACE`,
      );
  }
  const obstacle = scopeOf(settings) === 'all' && obstacleToHost();
  if (obstacle) plan.settled.push(unseenHost(`the host's mounts are out of sight: ${obstacle}`));
  if (!sharesHostNetwork()) plan.settled.push(unseenHost(OTHER_NETWORK));
  return plan;
}

/** systemd-fstab-generator(8) puts an automount where its line's links lead. Probing the line's own path would mount it. */
async function withAutomountsResolved(
  fstab: MountDefinition[],
  { own }: MountView,
  resolve: NonNullable<PlanOptions['resolve']>,
): Promise<MountDefinition[]> {
  const automounts = new Set(own.mounts.filter(({ fstype }) => fstype === 'autofs').map(({ path }) => path));
  const absent = fstab.filter((line) => isExpected(line) && own.at(line.path)?.path !== line.path);
  if (automounts.size === 0 || absent.length === 0) return fstab;
  const paths = [...new Set(absent.map(({ path }) => path))];
  const resolved = await resolve(paths);
  return fstab.map((line) => {
    const { path = '' } = resolved[paths.indexOf(line.path)] ?? {};
    return automounts.has(path) ? { ...line, path } : line;
  });
}

function unseenHost(detail: string): MountReport {
  return { path: '/proc/1/root', source: undefined, fstype: undefined, status: 'denied', latencyMs: undefined, detail };
}

export function isExcluded({ exclude }: CheckSettings, path: string, source: string): boolean {
  return exclude.some((glob) => matchesGlob(glob, path) || matchesGlob(`${glob}/*`, path) || matchesGlob(glob, source));
}

export async function readExpectations({
  fstab: path,
  types,
}: CheckSettings): Promise<Pick<Plan, 'fstab' | 'settled' | 'warnings'>> {
  const found: Pick<Plan, 'fstab' | 'settled' | 'warnings'> = { fstab: [], settled: [], warnings: [] };
  if (path === undefined) return found;
  const fstab = await readFstab(path);
  if (!fstab) throw new UsageError(`cannot read ${path}: no such file or directory`);
  const detail = 'skipped, as mount does; a line is SOURCE PATH TYPE OPTIONS, with \\040 for a space';
  for (const { line, fields } of fstab.badLines) {
    const [source = ''] = fields;
    const fstype = fields.find((field) => isWatched({ fstype: field, source }, types));
    if (!fstype) found.warnings.push(`${path}:${line}: ${detail}`);
    else
      found.settled.push({
        path: `${path}:${line}`,
        source,
        fstype,
        status: 'not-mounted',
        latencyMs: undefined,
        detail,
      });
  }
  return { ...found, fstab: fstab.entries.filter((entry) => isWatched(entry, types)) };
}

function isWatched(definition: Pick<MountDefinition, 'fstype' | 'source'>, types: string[]): boolean {
  return typesOf(definition).some((type) => isOfType(type, types));
}

/** Gives the paths that have been dealt with. */
async function addOwnMounts(plan: Plan, settings: CheckSettings, view: MountView, expected: MountDefinition[]) {
  const planned = new Set(settings.paths);
  const expectedPaths = new Set(expected.map(({ path }) => path));
  const visible = view.own.visible(
    ({ path, fstype }) =>
      (fstype === 'autofs' || isOfType(fstype, settings.types)) &&
      (settings.paths.length === 0 || expectedPaths.has(path)) &&
      !planned.has(path),
  );
  const hasAutomounts = visible.some(({ fstype }) => fstype === 'autofs');
  const definitions = [...expected, ...(hasAutomounts ? await readSystemLines() : [])];

  for (const mount of visible) {
    const { path, rawPath } = mount;
    const behind = await whatIsMounted(mount, definitions);
    if (!behind || !isWatched(behind, settings.types)) continue;
    planned.add(path);
    if (isExcluded(settings, path, behind.source)) continue;
    if (mount.fstype === 'autofs') plan.automounts.push({ mount, definition: behind.definition });
    else plan.targets.push({ path, rawPath, origin: expectedPaths.has(path) ? 'expected' : 'found' });
  }
  return planned;
}

/** The lines of the host's fstab, with those that are mounted at boot first. */
async function readSystemLines(): Promise<MountDefinition[]> {
  const lines = (await readFstab().catch(() => undefined))?.entries ?? [];
  return [...lines.filter(isExpected), ...lines];
}

function addAbsentMounts(
  plan: Plan,
  settings: CheckSettings,
  view: MountView,
  expected: MountDefinition[],
  planned: Set<string>,
): void {
  for (const definition of expected) {
    const { path, source } = definition;
    if (planned.has(path) || isExcluded(settings, path, source)) continue;
    planned.add(path);
    if (!isHiddenBySandbox(path, view, settings))
      plan.targets.push({ path, rawPath: toRaw(path), origin: 'expected', definition });
    // Where we look into other namespaces, it has a row as pid 1's.
    else if (settings.paths.length > 0 || scopeOf(settings) === 'own')
      plan.settled.push({
        path,
        source,
        fstype: definition.fstype,
        status: 'denied',
        latencyMs: undefined,
        detail: HIDDEN,
      });
  }
}

/** As ProtectHome= hides what is under /home. No two namespaces share a mount id. */
function isHiddenBySandbox(path: string, view: MountView, { types }: CheckSettings): boolean {
  const host = view.tableOf(1);
  const [mount, root] = [host.at(path), host.at('/')];
  return mount?.path === path && isOfType(mount.fstype, types) && root !== undefined && !view.own.has(root);
}

/** For an automount, what it would mount. */
async function whatIsMounted(mount: Mount, definitions: MountDefinition[]) {
  if (mount.fstype !== 'autofs') return { ...mount, definition: undefined };
  const listed = definitions.find(({ path }) => path === mount.path);
  // NFS is the default of the automount daemon's maps; see autofs(5).
  if (!listed && !mount.source.startsWith('systemd-'))
    return { fstype: 'nfs', source: mount.source, definition: undefined };
  const definition = listed ?? (await readMountUnit(mount.path));
  return definition && { ...definition, definition };
}

function addForeignMounts(plan: Plan, settings: CheckSettings, view: MountView): void {
  if (plan.foreign.length === 0) return;
  // What is excluded here stays so wherever a container has it, or a folder of it.
  const excluded = view.own.mounts.filter(({ path, source }) => isExcluded(settings, path, source));
  const groups = groupCopies(
    plan.foreign.filter(
      ({ mount, pid }) =>
        !isExcluded(settings, mount.path, mount.source) &&
        !isExcluded(settings, throughEntrance(pid, mount.path), mount.source),
    ),
  );
  for (const target of plan.targets) {
    const mount = view.own.at(target.path);
    if (mount?.path !== target.path) continue;
    target.copies = groups.get(originOf(mount));
    groups.delete(originOf(mount));
  }
  for (const [first, ...copies] of groups.values()) {
    if (!first || excluded.some((whole) => isPartOf(first.mount, whole))) continue;
    const { pid, mount } = first;
    const [path, rawPath] = [throughEntrance(pid, mount.path), throughEntrance(pid, mount.rawPath)];
    plan.targets.push({ path, rawPath, origin: 'found', copies });
  }
}
