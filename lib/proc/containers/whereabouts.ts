import { ifVisible } from '../procfs.ts';
import { containerIdIn, type Placement, parseCgroup } from './cgroup.ts';
import type { ContainerNames } from './container-names.ts';
import { readCgroups } from './host-cgroups.ts';

/** Where a process runs, in the words that its operator uses. */
export interface Whereabouts extends Placement, ContainerNames {
  /** Its cgroup is a pod's, but nothing on the node says which. */
  isInUnknownPod?: boolean;
  /** Its container has an id, and so a name, but the name could not be looked up. */
  isInUnnamedContainer?: boolean;
}

/** Empty for a process that has gone, or is hidden. */
export async function readWhereabouts(pid: number): Promise<Whereabouts> {
  const cgroups = ifVisible(() => readCgroups(pid)) ?? '';
  const placement = parseCgroup(cgroups);
  const id = containerIdIn(cgroups);
  if (!id) return placement;
  const names = await (await import('./container-names.ts')).readContainerNames(id, pid);
  const place: Whereabouts = { ...placement, ...names };
  if (!names.pod && cgroups.includes('kubepods')) place.isInUnknownPod = true;
  if (!names.containerName) place.isInUnnamedContainer = true;
  return place;
}

/** The fields that findings, records and JSON carry. */
export function whereaboutsOf({ unit, container, containerName, pod, podNamespace }: Whereabouts) {
  return { unit, container, containerName, pod, podNamespace };
}

/** `container 3f2a5c81d0e4 [app of pod prod/shop-0]`, as far as that is known. */
export function describeContainer(place: Whereabouts): string | undefined {
  if (!place.container) return undefined;
  const names = [place.containerName, place.pod && `pod ${podOf(place)}`].filter(Boolean).join(' of ');
  return `container ${place.container}${names && ` [${names}]`}`;
}

/** `prod/shop-0/app`, or else the container's name or id. */
export function shortNameOf(place: Whereabouts): string | undefined {
  return [place.pod && podOf(place), place.containerName].filter(Boolean).join('/') || place.container;
}

function podOf({ pod, podNamespace }: Whereabouts): string {
  return [podNamespace, pod].filter(Boolean).join('/');
}
