import { systemctl } from './systemctl.ts';
import { hasSystemd } from './unit-state.ts';

/** So that the answer fits in what is read of a tool's output. */
const UNITS_AT_ONCE = 500;

export interface MountUnitState {
  name: string;
  loadState: string;
  activeState: string;
  result: string;
}

/** In the order asked. */
export async function readMountUnitStates(
  names: string[],
  deadlineMs: number,
  stop?: AbortSignal,
): Promise<MountUnitState[]> {
  const states: MountUnitState[] = [];
  for (let at = 0; at < names.length; at += UNITS_AT_ONCE) {
    const some = names.slice(at, at + UNITS_AT_ONCE);
    // The name of a mount unit has a leading dash escaped, so none is taken for an option.
    const verb = ['show', '--property=LoadState,ActiveState,Result', ...some.slice(0, -1)];
    const paragraphs = (await systemctl(verb, some.at(-1) ?? '', deadlineMs, stop)).split('\n\n');
    states.push(...some.map((name, index) => parseState(name, paragraphs[index] ?? '')));
  }
  return states;
}

/** The unit's file with its drop-ins. systemd lists every mount as a unit, but only one with a lasting file says how to make it. */
export async function readLastingUnit(
  name: string,
  deadlineMs: number,
  stop?: AbortSignal,
): Promise<string | undefined> {
  if (!hasSystemd()) return undefined;
  const text = await systemctl(['show', '--property=LoadState,FragmentPath,Transient'], name, deadlineMs, stop);
  const isLasting =
    property(text, 'LoadState') === 'loaded' &&
    property(text, 'FragmentPath').startsWith('/') &&
    property(text, 'Transient') === 'no';
  return isLasting ? systemctl(['cat'], name, deadlineMs, stop) : undefined;
}

/** The running services that have `BindsTo=` on this unit. */
export async function findBoundServices(name: string, deadlineMs: number, stop?: AbortSignal): Promise<string[]> {
  if (!hasSystemd()) return [];
  const text = await systemctl(['show', '--property=BoundBy'], name, deadlineMs, stop);
  // A name that has an escape in it is printed quoted, with the backslash doubled.
  const bound = property(text, 'BoundBy').replaceAll('"', '').replaceAll('\\\\', '\\').split(' ');
  const running: string[] = [];
  for (const service of bound.filter((unit) => unit.endsWith('.service'))) {
    const state = await systemctl(['show', '--property=ActiveState'], service, deadlineMs, stop);
    if (property(state, 'ActiveState') === 'active') running.push(service);
  }
  return running;
}

/** Queues the job, and does not wait for it. */
export async function queueRestart(service: string, deadlineMs: number): Promise<void> {
  await systemctl(['--no-block', 'restart'], service, deadlineMs);
}

// LoadState=loaded
// ActiveState=failed
function parseState(name: string, text: string): MountUnitState {
  return {
    name,
    loadState: property(text, 'LoadState'),
    activeState: property(text, 'ActiveState'),
    result: property(text, 'Result'),
  };
}

function property(text: string, name: string): string {
  return new RegExp(`^${name}=(.*)$`, 'm').exec(text)?.[1] ?? '';
}
