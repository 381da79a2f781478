import type { Mount } from '../../proc/mounts/mountinfo.ts';
import { groupBy } from '../../text/collections.ts';
import { originOf } from '../reading/copies.ts';
import { isNfs } from '../reading/mount-table.ts';
import { parseSource } from '../reading/sources.ts';

/**
 * The groups of NFS mounts that show one folder. The kernel gives all of a group the source of its first (nfs_get_root,
 * in fs/nfs/getroot.c).
 */
export function findTwins(mounts: Mount[]): Mount[][] {
  return [...groupBy(mounts.filter(isNfs), originOf).values()].filter((group) => group.length > 1);
}

/**
 * Twins that were asked for as different exports. A link on the server looks just the same, so this is no status.
 * `asked` has the source that mount(8) was given, by mount point. A pure function.
 */
export function describeSharedFsids(twins: Mount[][], asked: Map<string, string>): [Mount, string][] {
  const exportOf = ({ path }: Mount) => parseSource(asked.get(path) ?? '')?.path;
  return twins.flatMap((group) => {
    const known = group.filter(exportOf);
    return known.flatMap((mount): [Mount, string][] => {
      const other = known.find((one) => exportOf(one) !== exportOf(mount));
      if (!other) return [];
      const doubt = `unless ${exportOf(mount)} and ${exportOf(other)} are one folder on the server, their exports share an fsid`;
      return [[mount, `it shows the same files as ${other.path}: ${doubt}`]];
    });
  });
}
