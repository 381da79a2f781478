// What ties a process to a lazily unmounted mount, whose paths no longer lead to it.
import { forEachDescriptor } from '../../proc/fd.ts';
import { devicesBehind } from '../../proc/mounts/devices.ts';
import { readNfsVolumes } from '../../proc/mounts/nfs-volumes.ts';
import { ifVisible, readProcFile, readProcLink } from '../../proc/procfs.ts';
import { append } from '../../text/collections.ts';
import { isNfs, isOfType, NETWORK_TYPES } from '../reading/mount-table.ts';
import type { MountView } from '../reading/mount-view.ts';
import type { MountUse } from './users.ts';
import type { Waiter } from './waiters.ts';

const NFS_WAIT = /rpc_|nfs|nlm/;

/** Its call is about nothing that a network mount of its own table would answer for. */
export function waitsOffTheTable(pid: number, { paths }: Waiter, view: MountView): boolean {
  const table = view.tableOf(pid);
  return !paths.some((path) => isOfType(table.at(path)?.fstype ?? '', [...NETWORK_TYPES, 'autofs']));
}

/** For a waiter that is off the table. Where the kernel does not say what its call is about, it must have no other NFS to wait for. */
export function waitsForDetachedNfs(pid: number, { paths, waitingIn }: Waiter, view: MountView): boolean {
  return NFS_WAIT.test(waitingIn ?? '') && (paths.length > 0 || !view.tableOf(pid).mounts.some(isNfs));
}

/** By pid, what each process holds on a detached NFS mount. */
export async function findDetachedUses(
  pids: number[],
  view: MountView,
  deadlineMs: number,
): Promise<Map<number, (MountUse & { device: string })[]>> {
  const links = pids.flatMap((pid) => ifVisible(() => linksOf(pid, view)) ?? []);
  const volumes = new Set(readNfsVolumes().map(({ device }) => device));
  const uses = new Map<number, (MountUse & { device: string })[]>();
  const devices = await devicesBehind(
    links.map(({ link }) => link),
    deadlineMs,
  );
  for (const { pid, link, how, path } of links) {
    const device = devices.get(link) ?? '';
    if (!volumes.has(device) || view.tableOf(pid).mounts.some((mount) => mount.device === device)) continue;
    append(uses, pid, { how, path, device });
  }
  return uses;
}

function linksOf(pid: number, view: MountView): (MountUse & { pid: number; link: string })[] {
  const link = (name: string, how: MountUse['how'], path: string) => ({ pid, link: `/proc/${pid}/${name}`, how, path });
  const links = [link('cwd', 'cwd', readProcLink(`${pid}/cwd`)), link('exe', 'executable', readProcLink(`${pid}/exe`))];
  const ids = new Set(view.tableOf(pid).mounts.map(({ id }) => id));
  forEachDescriptor(pid, (fd, path) => {
    const info = path.startsWith('/') ? ifVisible(() => readProcFile(`${pid}/fdinfo/${fd}`)) : undefined;
    if (info && !ids.has(Number(/^mnt_id:\s+(\d+)/m.exec(info)?.[1]))) links.push(link(`fd/${fd}`, 'open', path));
  });
  return links;
}
