import { readFileSync } from 'node:fs';
import { posix } from 'node:path';
import { readMountinfo } from '../mounts/mountinfo.ts';
import { ifVisible } from '../procfs.ts';
import { hostPid, onHost } from './host.ts';
import { hostCgroupFolder, readCgroups } from './host-cgroups.ts';

/** A cgroup v1 controller, or the v2 hierarchy. */
export type Hierarchy = 'freezer' | 'net_cls' | 'net_prio' | 'unified';

// cgroups(7), on /proc/PID/cgroup
// 7:net_cls,net_prio:/docker/3f2a…
// 0::/system.slice/nginx.service
/** Undefined where that hierarchy is not in use. */
export function readCgroupPath(pid: number | 'self', hierarchy: Hierarchy): string | undefined {
  for (const line of readCgroups(pid).split('\n')) {
    const [, controllers, path] = /^\d+:([^:]*):(.*)$/.exec(line) ?? [];
    if (controllers?.split(',').includes(hierarchy === 'unified' ? '' : hierarchy)) return path;
  }
  return undefined;
}

/** Undefined if no mount of ours shows that cgroup. */
export function findCgroupFolder(hierarchy: Hierarchy, path: string): string | undefined {
  const throughHost = hierarchy === 'unified' && hostCgroupFolder(path);
  if (throughHost) return throughHost;
  for (const { fstype, options, root, path: mountPath } of readMountinfo(hostPid())) {
    const isHierarchy = hierarchy === 'unified' ? fstype === 'cgroup2' : fstype === 'cgroup' && options.has(hierarchy);
    // From inside a cgroup namespace, both paths may start with /.., so they are compared as text.
    const prefix = root === '/' ? '' : root;
    if (!isHierarchy || !`${path}/`.startsWith(`${prefix}/`)) continue;
    const below = path.slice(prefix.length);
    if (!below.split('/').includes('..')) return onHost(posix.join(mountPath, below));
  }
  return undefined;
}

export function readCgroupFile(pid: number | 'self', hierarchy: Hierarchy, name: string): string | undefined {
  const path = readCgroupPath(pid, hierarchy);
  const folder = path && findCgroupFolder(hierarchy, path);
  return folder ? ifVisible(() => readFileSync(`${folder}/${name}`, 'utf8')) : undefined;
}
