import { UsageError } from '../diag/errors.ts';
import { type Mount, toRaw } from '../proc/mountinfo.ts';
import { matchesGlob } from '../text/glob.ts';
import { isExpected, type MountDefinition, readFstab, readMountUnit } from './definitions.ts';
import { isOfType, type MountTable } from './mount-table.ts';
import type { CheckSettings } from './settings.ts';
import type { MountReport } from './status.ts';

export interface Target {
  path: string;
  rawPath: string;
  /** `found` in the mount table; `named` by the user, anywhere on a mount; `expected` to be a mount point. */
  origin: 'found' | 'named' | 'expected';
  definition?: MountDefinition;
}

export interface Plan {
  targets: Target[];
  /** Known without a probe: automounts that must not be woken, and fstab lines that cannot be mounted. */
  settled: MountReport[];
  warnings: string[];
}

/** Decides what to probe, from the mount table and local files alone. */
export async function planTargets(
  settings: CheckSettings,
  table: MountTable,
  alsoExpected: MountDefinition[] = [],
): Promise<Plan> {
  const plan: Plan = {
    targets: [...new Set(settings.paths)].map((path) => ({ path, rawPath: toRaw(path), origin: 'named' })),
    settled: [],
    warnings: [],
  };
  const expected = [...alsoExpected, ...(await readExpected(settings, plan))];
  const isExcluded = (path: string, source: string) =>
    settings.exclude.some(
      (glob) => matchesGlob(glob, path) || matchesGlob(`${glob}/*`, path) || matchesGlob(glob, source),
    );
  const planned = new Set(settings.paths);
  const isWanted = (mount: Mount) => settings.paths.length === 0 || expected.some(({ path }) => path === mount.path);

  const visible = table.visible().filter((mount) => isWanted(mount) && !planned.has(mount.path));
  const automounts = visible.some(({ fstype }) => fstype === 'autofs')
    ? ((await readFstab().catch(() => undefined))?.entries ?? [])
    : [];
  for (const mount of visible) {
    const { path, rawPath } = mount;
    const behind = mount.fstype === 'autofs' ? await behindAutomount(mount, [...expected, ...automounts]) : mount;
    if (!behind || !isOfType(behind.fstype, settings.types)) continue;
    planned.add(path);
    if (isExcluded(path, behind.source)) continue;
    const isExpectedHere = expected.some((entry) => entry.path === path);
    if (mount.fstype !== 'autofs') plan.targets.push({ path, rawPath, origin: isExpectedHere ? 'expected' : 'found' });
    else
      plan.settled.push({
        path,
        source: behind.source,
        fstype: 'autofs',
        status: 'idle',
        latencyMs: undefined,
        detail: 'an automount; name its path to mount it',
      });
  }
  for (const definition of expected) {
    const { path, source } = definition;
    if (!planned.has(path) && !isExcluded(path, source))
      plan.targets.push({ path, rawPath: toRaw(path), origin: 'expected', definition });
    planned.add(path);
  }
  return plan;
}

async function readExpected({ fstab: path, types }: CheckSettings, plan: Plan): Promise<MountDefinition[]> {
  if (path === undefined) return [];
  const fstab = await readFstab(path);
  if (!fstab) throw new UsageError(`cannot read ${path}: no such file or directory`);
  const detail = 'skipped, as mount does; a line is SOURCE PATH TYPE OPTIONS, with \\040 for a space';
  for (const { line, fields } of fstab.badLines) {
    const fstype = fields.find((field) => isOfType(field, types));
    if (!fstype) plan.warnings.push(`${path}:${line}: ${detail}`);
    else
      plan.settled.push({
        path: `${path}:${line}`,
        source: fields[0],
        fstype,
        status: 'not-mounted',
        latencyMs: undefined,
        detail,
      });
  }
  return fstab.entries.filter(
    (entry) => isExpected(entry) && entry.fstype.split(',').some((type) => isOfType(type, types)),
  );
}

async function behindAutomount(
  mount: Mount,
  definitions: MountDefinition[],
): Promise<Pick<Mount, 'fstype' | 'source'> | undefined> {
  const definition = definitions.find(({ path }) => path === mount.path);
  if (definition || mount.source.startsWith('systemd-')) return definition ?? readMountUnit(mount.path);
  // The automount daemon's maps may be programs or live in LDAP. NFS is their default.
  return { fstype: 'nfs', source: mount.source };
}
