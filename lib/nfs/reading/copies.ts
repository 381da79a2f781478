// Containers and sandboxed units hold copies of the host's mounts, and of each other's.
import { listOtherMountNamespaces, type MountNamespace } from '../../proc/mounts/mount-namespaces.ts';
import type { Mount } from '../../proc/mounts/mountinfo.ts';
import { groupBy } from '../../text/collections.ts';
import { isOfType } from './mount-table.ts';
import type { MountView, Place } from './mount-view.ts';

export interface ForeignPlace extends Place {
  pid: number;
  /** We may enter its namespace. */
  isOpen: boolean;
}

/** Where `--remount` tries a mount out, below the runtime folder. */
export const TRIAL_FOLDER = 'trial';
/** The source of a tmpfs that marks the namespace in which `--remount` makes the new mount. */
export const WORKSHOP = 'nfscheck-workshop';

/** The mounts of these types in other namespaces. `hidden` counts the processes whose tables we may not read. */
export async function findForeignMounts(
  view: MountView,
  types: string[],
  runtimeFolder: string | undefined,
): Promise<{ places: ForeignPlace[]; namespaces: MountNamespace[]; hidden: number }> {
  const { namespaces, hidden } = await listOtherMountNamespaces();
  const isWanted = ({ fstype }: Mount) => isOfType(fstype, types);
  const ourMarks = [` ${runtimeFolder}/${TRIAL_FOLDER} `, ` - tmpfs ${WORKSHOP} `];
  const others = namespaces.filter(({ rawMountinfo }) => !ourMarks.some((mark) => rawMountinfo.includes(mark)));
  const places = others
    .filter(({ rawMountinfo }) => types.some((type) => rawMountinfo.includes(` - ${type}`)))
    .flatMap(({ pid, isOpen, rawMountinfo }) =>
      view
        .tableOf(pid, rawMountinfo)
        .visible(isWanted)
        .map((mount) => ({ mount, pid, isOpen })),
    );
  return { places, namespaces: others, hidden };
}

/** The same for all copies of a mount. NFS shows a bound folder in the source (nfs_show_devname, in fs/nfs/super.c), and other types in the root. */
export function originOf({ device, root, source }: Mount): string {
  return `${device}\0${root}\0${source}`;
}

/** The copies of each mount, with the best one to probe first: one that we may enter, and write to. */
export function groupCopies(places: ForeignPlace[]): Map<string, ForeignPlace[]> {
  const rank = ({ isOpen, mount }: ForeignPlace) => (isOpen ? 0 : 2) + (mount.isReadOnly ? 1 : 0);
  return groupBy(
    places.toSorted((a, b) => rank(a) - rank(b)),
    ({ mount }) => originOf(mount),
  );
}

/** Such a copy is unmounted and mounted with its original, so it cannot be left behind by a remount (mount_namespaces(7)). */
export function followsOriginal(copy: Mount, original: Mount): boolean {
  return copy.path === original.path && copy.peerGroups.some((group) => original.peerGroups.includes(group));
}
