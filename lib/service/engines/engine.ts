import { Failure } from '../../diag/errors.ts';
import type { Limits } from '../systemd/systemctl.ts';

/** Docker or Podman. */
export interface Engine {
  name: 'Docker' | 'Podman';
  /** It says `stopping` of a container that is being stopped. Docker still says `running`. */
  showsStopping: boolean;
  /** By id or name. Undefined if there is no such container. */
  inspect(container: string, limits: Limits): Promise<ContainerState | undefined>;
  /** Whether somebody has told the engine to stop the container since then. */
  wasAskedToStop(id: string, sinceWallMs: number, limits: Limits): Promise<boolean>;
  start(id: string, limits: Limits): Promise<void>;
  restart(id: string, limits: Limits): Promise<void>;
}

export interface ContainerState {
  id: string;
  name: string;
  /** `running`, `restarting`, `stopping`, `exited` and so on. */
  status: string;
  mainPid: number;
  startedAt: string;
  restartPolicy: string;
  /** It was run with `--network container:…`, or is a member of a Podman pod. */
  joinsNetwork: boolean;
  /** `--rm`. */
  isRemovedOnExit: boolean;
  /** Who replaces it with a container of their own making, if anybody does. */
  orchestrator: string | undefined;
  /** The host's port for each of its own TCP ports that is published. */
  publishedPorts: Map<number, number>;
}

/** What both engines' `inspect` has in common; see ContainerInspect in the Docker Engine API. */
export interface Inspection {
  Id?: string;
  Name?: string;
  State?: { Status?: string; Pid?: number; StartedAt?: string };
  HostConfig?: { AutoRemove?: boolean; NetworkMode?: string; RestartPolicy?: { Name?: string } };
  Config?: { Labels?: Record<string, string> | null };
  NetworkSettings?: { Ports?: Record<string, { HostPort?: string }[] | null> | null };
}

const ORCHESTRATORS_BY_LABEL = {
  'io.kubernetes.pod.name': 'the kubelet',
  'com.docker.swarm.task.id': 'Swarm',
  'com.hashicorp.nomad.alloc_id': 'Nomad',
  'com.amazonaws.ecs.task-arn': 'ECS',
};

export function parseInspection({ Id, Name, State, HostConfig, Config, NetworkSettings }: Inspection): ContainerState {
  if (!Id || !State?.Status) throw new Failure("the engine's answer has no container's id and state");
  const publishedPorts = new Map<number, number>();
  for (const [inner, bindings] of Object.entries(NetworkSettings?.Ports ?? {})) {
    const hostPort = Number(bindings?.[0]?.HostPort);
    if (inner.endsWith('/tcp') && hostPort > 0) publishedPorts.set(Number.parseInt(inner, 10), hostPort);
  }
  return {
    id: Id,
    name: Name?.replace(/^\//, '') || Id.slice(0, 12),
    status: State.Status,
    mainPid: State.Pid ?? 0,
    startedAt: State.StartedAt ?? '',
    restartPolicy: HostConfig?.RestartPolicy?.Name || 'no',
    joinsNetwork: HostConfig?.NetworkMode?.startsWith('container:') === true,
    isRemovedOnExit: HostConfig?.AutoRemove === true,
    orchestrator: Object.entries(ORCHESTRATORS_BY_LABEL).find(([label]) => Config?.Labels?.[label])?.[1],
    publishedPorts,
  };
}
