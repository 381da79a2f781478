import { readCgroups } from './host-cgroups.ts';

export interface Placement {
  /** The system manager's unit. A unit of a user's or a container's own systemd is not one, nor is a container's runtime. */
  unit?: string;
  /** The first 12 digits of a Docker, Podman, containerd or CRI-O id, or an LXC or nspawn name. */
  container?: string;
}

export function readPlacement(pid: number): Placement {
  return parseCgroup(readCgroups(pid));
}

// https://systemd.io/CGROUP_DELEGATION/
// 0::/system.slice/nginx.service
// 1:name=systemd:/docker/3f2a…
// 0::/system.slice/containerd.service/kubepods-burstable-pod1.slice:cri-containerd:3f2a…
export function parseCgroup(text: string): Placement {
  const path = pathIn(text);
  // Below the first unit, the names are chosen by whoever runs inside it.
  const outermost = path.split('/').find((part) => part !== '' && !part.endsWith('.slice'));
  const unit = outermost && /\.(service|scope)$/.test(outermost) ? outermost : undefined;
  const container =
    containerIdIn(text)?.slice(0, 12) ??
    /^\/(?:lxc\.payload\.|lxc\/|machine\.slice\/(?:machine-|systemd-nspawn@))([^/]+?)(?:\.scope|\.service)?(?:\/|$)/.exec(
      path,
    )?.[1];
  // A container below a service is that service's guest, unless the service exists to run this one container.
  const isGuest = container && unit?.endsWith('.service') && !/\/(libpod-payload-|systemd-nspawn@|user@)/.test(path);
  return { ...(unit && !isGuest && { unit }), ...(container && { container }) };
}

/** All 64 digits. */
export function containerIdIn(text: string): string | undefined {
  return /[/:-]([0-9a-f]{64})(?:\.scope)?(?:\/|$)/.exec(pathIn(text))?.[1];
}

function pathIn(text: string): string {
  const paths = [/^\d+:name=systemd:(.*)$/m, /^0::(.*)$/m, /^\d+:pids:(.*)$/m].map((line) => line.exec(text)?.[1]);
  return paths.find((candidate) => candidate && candidate !== '/') ?? '';
}

// 0::/user.slice/user-1000.slice/user@1000.service/app.slice/shop.service
/** The service of a user's own systemd that the cgroup belongs to. */
export function userUnitIn(text: string): { name: string; uid: number } | undefined {
  const found = /^\/user\.slice\/user-\d+\.slice\/user@(\d+)\.service\/(?:[^/]+\.slice\/)*([^/]+\.service)(?:\/|$)/;
  const [, uid, name] = found.exec(pathIn(text)) ?? [];
  return name === undefined ? undefined : { name, uid: Number(uid) };
}

// 0::/kubepods.slice/kubepods-burstable.slice/kubepods-burstable-pod5f1c…_9a.slice/cri-containerd-3f2a….scope
/** The part of the path that all containers of one Kubernetes pod share. */
export function podCgroupIn(text: string): string | undefined {
  return /^.*kubepods.*[/-]pod[^/:]+/.exec(pathIn(text))?.[0];
}
