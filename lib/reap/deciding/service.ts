import { createHash } from 'node:crypto';
import { basename } from 'node:path';
import { describeContainer, type Whereabouts } from '../../proc/containers/whereabouts.ts';
import type { ProcessInfo } from '../../proc/process-info.ts';

/** These run other people's programs, so a process in one is no part of that service. */
const HOSTING_UNITS =
  /^(sshd?|cron|crond|anacron|atd|user|(serial-|console-|container-)?getty|rc-local)(@.*)?\.service$/;
const ESSENTIAL_UNITS = /^(systemd-(?!nspawn@).*|dbus(-broker)?)\.service$/;

/** A desktop session and the programs that it launches; see systemd's DESKTOP_ENVIRONMENTS.md. */
const DESKTOP_UNITS = /^(app-.*@|gnome-|org\.gnome\.|plasma-|dbus-)/;

const RUNTIME_UNITS =
  /^(snap\.(docker|microk8s|k8s|lxd)\..*|containerd|docker|cri-docker|cri-?o|podman|kubelet|k3s(-.*)?|rke2-.*|k0s.*|lxd|incus|nomad)\.service$/;
/** Everything else in a runtime's unit, such as a shim or a port's proxy, is there for some container. */
const RUNTIME_DAEMONS = /^(containerd|(cri-)?dockerd|crio|podman|kubelet|kubelite|k3s|rke2|k0s|lxd|incusd|nomad)$/;

/** What Kubernetes adds to a workload's name: a template's hash or a CronJob's time, then five letters without vowels. */
const POD_SUFFIX = /(-[b-df-hj-np-tv-xz24-9]{6,10}|-\d{8,10})?-[b-df-hj-np-tv-xz24-9]{5}$/;
/**
 * Kubernetes cuts a name at 58 characters before it adds those five (MaxGeneratedNameLength in apiserver's
 * storage/names/generate.go). That takes the last dash, and then more and more of the hash.
 */
const CUT_POD_SUFFIX = /(-[b-df-hj-np-tv-xz24-9]{1,10}|-\d{1,10})?[b-df-hj-np-tv-xz24-9]{5}$/;
const MAX_GENERATED_NAME = 63;
/** What Docker and Podman call a container that was given no name, such as `brave_noether`. */
const MADE_UP_NAME = /^[a-z]+_[a-z]+\d?$/;

/** The service unit that this process is a part of, if it has one of its own. */
export function serviceUnitOf({ unit, container, name, executable, isInOurUnit }: ProcessInfo): string | undefined {
  if (!unit?.endsWith('.service') || HOSTING_UNITS.test(unit) || ESSENTIAL_UNITS.test(unit)) return undefined;
  const isHosted = () => container || name.includes('shim') || !RUNTIME_DAEMONS.test(basename(executable ?? name));
  if (RUNTIME_UNITS.test(unit) && isHosted()) return undefined;
  return isInOurUnit ? undefined : unit;
}

/** The same question of a unit of a user's systemd. */
export function isOwnUserUnit(unit: string): boolean {
  return ![HOSTING_UNITS, ESSENTIAL_UNITS, RUNTIME_UNITS, DESKTOP_UNITS].some((units) => units.test(unit));
}

/** A name that stays the same when the process is restarted. Budgets are kept under it. */
export function serviceOf(target: ProcessInfo): string {
  const unit = serviceUnitOf(target);
  if (unit) return unit;
  if (target.container) return `container ${target.container}`;
  return programOf(target);
}

/** How metrics name a service: without a digest or an id, which would make a new series of each. */
export function programNameOf(target: ProcessInfo): string {
  return serviceUnitOf(target) ?? basename(target.executable ?? target.name);
}

/** For a container: a name that it shares with its successors, each of which has a new id. It has a budget too. */
export function workloadOf(target: ProcessInfo): string | undefined {
  const { container, containerName, pod, podNamespace } = target;
  if (!container || serviceUnitOf(target)) return undefined;
  if (pod) return `workload ${podNamespace}/${withoutPodSuffix(pod)}/${containerName}`;
  return `workload ${containerName && !MADE_UP_NAME.test(containerName) ? containerName : programOf(target)}`;
}

function withoutPodSuffix(pod: string): string {
  const wasCut = pod.length === MAX_GENERATED_NAME && !POD_SUFFIX.test(pod);
  return pod.replace(wasCut ? CUT_POD_SUFFIX : POD_SUFFIX, '');
}

function programOf({ uid, commandLine, executable, name }: ProcessInfo): string {
  // A digest, because command lines can hold passwords.
  const digest = createHash('sha256').update(`${uid} ${commandLine}`).digest('hex').slice(0, 8);
  return `${basename(executable ?? name)}#${digest}`;
}

/** How messages name a process. The command line stays out of logs, for the same reason. */
export function labelOf(target: Pick<ProcessInfo, 'name' | 'pid'> & Whereabouts): string {
  const place = describeContainer(target) ?? target.unit;
  return `${target.name} (pid ${target.pid}${place ? `, ${place}` : ''})`;
}
