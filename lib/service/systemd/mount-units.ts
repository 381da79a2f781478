import { toRaw } from '../../proc/mounts/mountinfo.ts';
import { askManager, type Limits } from './systemctl.ts';
import { hasSystemd, parseUnitState, propertyIn } from './unit-state.ts';

/** So that the command line stays far below the kernel's limit; see execve(2). */
const UNITS_AT_ONCE = 500;

export interface MountUnitState {
  name: string;
  loadState: string;
  activeState: string;
  result: string;
}

/** As `systemd-escape --path --suffix=mount` does; see "String escaping" in systemd.unit(5). */
export function mountUnitName(path: string): string {
  const escapeByte = (byte: string) => (byte === '/' ? '-' : `\\x${byte.charCodeAt(0).toString(16).padStart(2, '0')}`);
  return `${toRaw(path.slice(1)).replace(/^\.|[^\w:.]/g, escapeByte) || '-'}.mount`;
}

/** In the order asked. */
export async function readMountUnitStates(names: string[], limits: Limits): Promise<MountUnitState[]> {
  const states: MountUnitState[] = [];
  for (let at = 0; at < names.length; at += UNITS_AT_ONCE) {
    const some = names.slice(at, at + UNITS_AT_ONCE);
    const paragraphs = (await show('LoadState,ActiveState,Result', some, limits)).split('\n\n');
    states.push(...some.map((name, index) => parseState(name, paragraphs[index] ?? '')));
  }
  return states;
}

/** The unit's file with its drop-ins. systemd lists every mount as a unit, but only one with a lasting file says how to make it. */
export async function readLastingUnit(name: string, limits: Limits): Promise<string | undefined> {
  if (!hasSystemd()) return undefined;
  const text = await show('LoadState,FragmentPath,Transient', [name], limits);
  const isLasting =
    propertyIn(text, 'LoadState') === 'loaded' &&
    propertyIn(text, 'FragmentPath').startsWith('/') &&
    !parseUnitState(text).isTransient;
  return isLasting ? askManager({}, ['cat'], [name], limits) : undefined;
}

/** The services that have `BindsTo=` on this unit, running or not. */
export async function findBoundServices(name: string, limits: Limits): Promise<string[]> {
  if (!hasSystemd()) return [];
  const { stopsWithIt } = parseUnitState(await show('BoundBy', [name], limits));
  return stopsWithIt.filter((unit) => unit.endsWith('.service'));
}

function show(properties: string, names: string[], limits: Limits): Promise<string> {
  return askManager({}, ['show', `--property=${properties}`], names, limits);
}

// LoadState=loaded
// ActiveState=failed
function parseState(name: string, text: string): MountUnitState {
  const { activeState, result } = parseUnitState(text);
  return { name, loadState: propertyIn(text, 'LoadState'), activeState, result };
}
