import { callerOf, checkLevel } from './contracts.ts';

export type ResourceKind = 'descriptor' | 'child' | 'socket' | 'lock' | 'slot';

interface Resource {
  kind: ResourceKind;
  name: string;
  acquiredAt: string;
  holder: object | undefined;
}

const open = new Set<Resource>();
const faults: string[] = [];
/** For each lock or pool, those that a holder has taken while holding it. */
const takenAfter = new Map<string, Set<string>>();
const untracked = () => {};

/**
 * Records a resource until the returned function is called. Only alpha keeps records.
 * Give the task as `holder` for locks and pool slots, so that the order of taking them is checked.
 */
export function track(kind: ResourceKind, name: string, holder?: object): () => void {
  if (checkLevel !== 'alpha') return untracked;
  const resource = { kind, name, holder, acquiredAt: callerOf(track) };
  if (holder) checkOrder(resource);
  open.add(resource);
  return function release() {
    if (!open.delete(resource)) faults.push(`double release at ${callerOf(release)} of ${describe(resource)}`);
  };
}

export function openResources(): string[] {
  return [...open].map(describe);
}

/** Double releases, risky orders, and whatever is still open. Meant for the end of a run. */
export function resourceFaults(): string[] {
  return [...faults, ...openResources().map((resource) => `leak of ${resource}`)];
}

function checkOrder(next: Resource): void {
  for (const held of open) {
    if (held.holder !== next.holder) continue;
    if (leadsTo(next.name, held.name, new Set())) {
      faults.push(`possible deadlock: ${describe(next)} is taken after ${describe(held)}, and elsewhere before it`);
    }
    takenAfter.set(held.name, (takenAfter.get(held.name) ?? new Set<string>()).add(next.name));
  }
}

function leadsTo(from: string, to: string, seen: Set<string>): boolean {
  if (from === to) return true;
  if (seen.has(from)) return false;
  seen.add(from);
  return [...(takenAfter.get(from) ?? [])].some((next) => leadsTo(next, to, seen));
}

function describe({ kind, name, acquiredAt }: Resource): string {
  return `${kind} ${name} (acquired at ${acquiredAt})`;
}
