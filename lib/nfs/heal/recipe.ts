import { posix } from 'node:path';
import type { Mount } from '../../proc/mounts/mountinfo.ts';
import { isSystemds } from '../reading/automounts.ts';
import { hasCloudHelper, isBind, type MountDefinition } from '../reading/definitions.ts';
import { isWithin, type MountTable } from '../reading/mount-table.ts';

const RESTRICTIONS = ['ro', 'noexec', 'nosuid', 'nodev'];

/** A mount unit or a line of fstab for the mount point. */
export interface Candidate extends MountDefinition {
  unit: string | undefined;
  /** Whether it names what is mounted there. Undefined if a name could not be looked up. */
  isSameSource: boolean | undefined;
}

export interface RecipeFacts {
  mount: Mount;
  table: MountTable;
  candidates: Candidate[];
  /** It is on an automount whose daemon has gone or is stopped. */
  lacksDaemon?: boolean;
}

/** How to cure a stale mount. `route` completes "remounted through". */
export type Recipe =
  /** A new mount takes its place. */
  | { way: 'mount'; definition: MountDefinition; route: string }
  /** It is detached, and what lies beneath takes over. `definition` is for the trial. */
  | { way: 'uncover'; definition: MountDefinition; route: string }
  /** Its folder is bound again, from the first of these paths that is healthy. */
  | { way: 'bind'; origins: string[]; route: string }
  | { way: 'none'; refusal: string };

/** A pure function. */
export function chooseRecipe({ mount, table, candidates, lacksDaemon }: RecipeFacts): Recipe {
  const inside = table.mounts.find((other) => other.parentId === mount.id);
  if (inside) return refuse(`${inside.path} is mounted inside it, and would be detached too`);

  const [beneath] = table.above(mount);
  if (beneath?.fstype === 'autofs' && !isSystemds({ mount: beneath }))
    return lacksDaemon ? refuse('its automount daemon is not running') : uncover(mount, 'its automount');
  if (beneath?.path === mount.path && beneath.fstype !== 'autofs') {
    // As a remount leaves it that was cut short.
    const isTwin = beneath.device === mount.device && beneath.source === mount.source;
    return isTwin && lostRestrictions(mount, beneath.flags).length === 0
      ? uncover(mount, 'the mount of the same share beneath it')
      : refuse(`it is stacked on another mount, of ${beneath.source}`);
  }

  const definitions = candidates.filter((candidate) => !isBind(candidate));
  const best = definitions.find(({ isSameSource }) => isSameSource) ?? definitions[0];
  if (best) return mountBy(best, mount);
  const origins = findOrigins(mount, table);
  if (origins.length > 0) return { way: 'bind', origins, route: 'a new bind mount' };
  return refuse(
    candidates.length > 0
      ? 'it is a bind mount, and what it is bound from is not mounted'
      : 'it has neither a mount unit nor an fstab entry to mount it again by',
  );
}

function mountBy(definition: Candidate, mount: Mount): Recipe {
  const { unit, source, fstype, options, isSameSource } = definition;
  const author = unit ?? 'fstab';
  if (hasCloudHelper(definition))
    return refuse(`mount.${fstype} ties its tunnel to the mount point, so stop what uses it and remount it by hand`);
  // See `user` and `users` in mount(8).
  const implied = options.some((option) => /^users?$/.test(option)) ? ['noexec', 'nosuid', 'nodev'] : [];
  const lost = lostRestrictions(mount, [...options, ...implied]);
  if (lost.length > 0) return refuse(`it is mounted ${lost.join(',')}, and ${author} would mount it without that`);
  if (isSameSource === undefined)
    return refuse(`whether it is ${author}'s ${source} is unknown, since a name could not be looked up`);
  if (!isSameSource) return refuse(`it is a mount of ${mount.source}, but ${author} would mount ${source}`);
  return { way: 'mount', definition, route: unit ?? 'its fstab entry' };
}

function uncover(mount: Mount, route: string): Recipe {
  const { source, path, fstype } = mount;
  return { way: 'uncover', definition: { source, path, fstype, options: optionsOf(mount) }, route };
}

/** Where other mounts of the share show the same folder. One that was remounted may have a new device. */
function findOrigins(mount: Mount, table: MountTable): string[] {
  // The kernel marks a bound folder that was removed (dentry_path, in fs/d_path.c).
  const root = mount.root.replace(/\/\/deleted$/, '');
  const isSameShare = (other: Mount) =>
    other.fstype === mount.fstype &&
    (other.device === mount.device || optionsOf(other).join() === optionsOf(mount).join());
  return table
    .visible((other) => other !== mount && isSameShare(other))
    .filter((other) => isWithin(mount.source, other.source) && isWithin(root, other.root))
    .map((other) =>
      posix.resolve(posix.join(other.path, mount.source.slice(other.source.length), root.slice(other.root.length))),
    );
}

function optionsOf({ options }: Mount): string[] {
  return [...options].map(([name, value]) => (value ? `${name}=${value}` : name));
}

function lostRestrictions(mount: Mount, kept: string[]): string[] {
  return RESTRICTIONS.filter((flag) => mount.flags.includes(flag) && !kept.includes(flag));
}

function refuse(refusal: string): Recipe {
  return { way: 'none', refusal };
}
