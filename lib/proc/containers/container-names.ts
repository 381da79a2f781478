// What a container is called, from the notes that its runtime and the kubelet leave on the node.
import { readdir, readFile } from 'node:fs/promises';
import { dirname } from 'node:path';
import { monotonicMs } from '../../sys/clock.ts';
import { Lane } from '../../sys/deadline.ts';
import { onHost } from './host.ts';
import { findShim, readConmon } from './monitors.ts';

export interface ContainerNames {
  /** As its pod's spec names it, or Docker or Podman. */
  containerName?: string;
  pod?: string;
  podNamespace?: string;
}

const CONTAINERD_STATE = ['/run', '/run/k3s', '/run/k0s', '/var/snap/microk8s/common/run'];
const POD_LOGS = '/var/log/containers';
const RETRY_MS = 10_000;
const MAX_KNOWN = 2000;
const NAME = /^[\w][\w.-]{0,252}$/;

// /var may be the disk that has stalled.
const lane = new Lane(2000);
const known = new Map<string, { names: ContainerNames; lookedUp: Promise<void>; retryAtMs: number }>();

/**
 * `id` is the whole id, and `pid` a process in it. It never rejects: a name that cannot be found is left out.
 * A look-up that is late goes on, and a later call gets its answer.
 */
export async function readContainerNames(id: string, pid: number): Promise<ContainerNames> {
  const earlier = known.get(id);
  const entry = earlier ?? { names: {}, lookedUp: Promise.resolve(), retryAtMs: 0 };
  if (!earlier && known.size >= MAX_KNOWN) known.clear();
  known.set(id, entry);
  if (!entry.names.pod && monotonicMs() >= entry.retryAtMs) {
    entry.retryAtMs = monotonicMs() + RETRY_MS;
    const remember = async () => {
      entry.names = { ...entry.names, ...(await lookUp(id, pid)) };
    };
    entry.lookedUp = lane.run(remember, id).catch(() => {});
  }
  await entry.lookedUp;
  return entry.names;
}

async function lookUp(id: string, pid: number): Promise<ContainerNames> {
  const sources = [fromContainerd, fromPodLogs, fromDocker, fromConmon];
  let best: ContainerNames = {};
  for (const source of sources) {
    const names = (await source(id, pid).catch(() => undefined)) ?? {};
    if (names.pod) return names;
    best = { ...names, ...best };
  }
  return best;
}

async function fromContainerd(id: string): Promise<ContainerNames | undefined> {
  for (const state of CONTAINERD_STATE) {
    const spec = await readJson(onHost(`${state}/containerd/io.containerd.runtime.v2.task/k8s.io/${id}/config.json`));
    if (spec) return namesInLabels(spec.annotations);
  }
  return undefined;
}

async function fromPodLogs(id: string): Promise<ContainerNames | undefined> {
  const files = await readdir(onHost(POD_LOGS));
  return namesInLogName(files.find((file) => file.endsWith(`-${id}.log`)) ?? '');
}

async function fromDocker(id: string, pid: number): Promise<ContainerNames | undefined> {
  const folder = (await findDockerFolder(id, pid)) ?? `/var/lib/docker/containers/${id}`;
  const config = await readJson(onHost(`${folder}/config.v2.json`));
  return config && { ...checked({ containerName: config.Name?.slice(1) }), ...namesInLabels(config.Config?.Labels) };
}

/**
 * Docker's `data-root` can be anywhere. The container's OCI spec gives it away, since files such as /etc/hostname
 * are mounted from there, and the spec is in the folder that its shim runs in.
 */
async function findDockerFolder(id: string, pid: number): Promise<string | undefined> {
  const shim = findShim(pid);
  const spec = shim && (await readJson(`/proc/${shim.pid}/cwd/config.json`));
  const sources: unknown[] = spec?.mounts?.map((mount: { source?: unknown }) => mount.source) ?? [];
  const folders = sources.filter((source) => typeof source === 'string').map((source) => dirname(source));
  return folders.find((folder) => folder.endsWith(`/containers/${id}`));
}

async function fromConmon(id: string, pid: number): Promise<ContainerNames | undefined> {
  const conmon = await readConmon(id, pid);
  if (!conmon) return undefined;
  const spec = await readJson(onHost(`${conmon.bundle}/config.json`));
  return { ...checked({ containerName: conmon.containerName }), ...namesInLabels(spec?.annotations) };
}

// shop-7d9f8c6b5-x2x4k_prod_app-3f2a….log
export function namesInLogName(file: string): ContainerNames {
  const [, pod, podNamespace, containerName] = /^([^_]+)_([^_]+)_([^_]+)-[0-9a-f]{64}\.log$/.exec(file) ?? [];
  return checked({ pod, podNamespace, containerName });
}

/** containerd has keys of its own. CRI-O and cri-dockerd keep the kubelet's. */
export function namesInLabels(labels?: Record<string, unknown> | null): ContainerNames {
  const either = (containerds: string, kubelets: string) =>
    labels?.[`io.kubernetes.cri.${containerds}`] ?? labels?.[`io.kubernetes.${kubelets}`];
  return checked({
    pod: either('sandbox-name', 'pod.name'),
    podNamespace: either('sandbox-namespace', 'pod.namespace'),
    containerName: either('container-name', 'container.name'),
  });
}

function checked(names: Partial<Record<keyof ContainerNames, unknown>>): ContainerNames {
  return Object.fromEntries(Object.entries(names).filter(([, name]) => typeof name === 'string' && NAME.test(name)));
}

function readJson(path: string) {
  return readFile(path, 'utf8')
    .then(JSON.parse)
    .catch(() => undefined);
}
