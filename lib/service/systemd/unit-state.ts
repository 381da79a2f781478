import { existsSync } from 'node:fs';
import { Failure } from '../../diag/errors.ts';
import { Rounds } from '../../sys/rounds.ts';
import { remembered } from '../../text/remembered.ts';
import { askManager, type Limits, type Manager, type Unit } from './systemctl.ts';

/** What systemd says of a unit; see org.freedesktop.systemd1(5). */
export interface UnitState {
  name: string;
  isLoaded: boolean;
  /** `active`, `activating`, `deactivating`, `inactive`, `failed` and so on. */
  activeState: string;
  subState: string;
  /** Why it last stopped, such as `success` or `start-limit-hit`. */
  result: string;
  type: string;
  restart: string;
  mainPid: number;
  /** New at each start. */
  invocationId: string;
  /** Somebody's start, stop or restart is queued or under way. */
  hasJob: boolean;
  /** It is forgotten when it stops. */
  isTransient: boolean;
  refusesStart: boolean;
  /** It can leave `active` by itself while its main process runs, by STOPPING=1 or by giving up its bus name. */
  canAnnounceStop: boolean;
  /** The socket units that start it. */
  sockets: string[];
  /** One of the instances that a socket starts for each connection. */
  isPerConnection: boolean;
  /** The units to which its stop spreads. */
  stopsWithIt: string[];
  /** Undefined if it may start any number of times. */
  startLimit: { burst: number; intervalMs: number } | undefined;
  /** On the monotonic clock; 0 for never, or if systemd has forgotten. */
  leftInactiveUs: number;
  leftActiveUs: number;
  mainExitedUs: number;
}

/** The other ends of BindsTo=, Requires=, Requisite=, PartOf= and StopPropagatedFrom=; see systemd.unit(5). */
const STOP_DEPENDENCIES = ['BoundBy', 'RequiredBy', 'RequisiteOf', 'ConsistsOf', 'PropagatesStopTo'];
const PROPERTIES = [
  'Id',
  'LoadState',
  'ActiveState',
  'SubState',
  'Result',
  'Type',
  'Restart',
  'MainPID',
  'InvocationID',
  'Job',
  'Transient',
  'RefuseManualStart',
  'NotifyAccess',
  'TriggeredBy',
  'StartLimitBurst',
  'StartLimitIntervalUSec',
  'InactiveExitTimestampMonotonic',
  'ActiveExitTimestampMonotonic',
  'ExecMainExitTimestampMonotonic',
  ...STOP_DEPENDENCIES,
];
/** systemd.time(7). */
const MS_PER_UNIT: Record<string, number> = {
  us: 0.001,
  ms: 1,
  s: 1000,
  min: 60_000,
  h: 3_600_000,
  d: 86_400_000,
  w: 604_800_000,
  month: 2_629_800_000,
  y: 31_557_600_000,
};

interface ShowRequest {
  manager: Manager;
  names: string[];
  limits: Limits;
}

const rounds = new Map<string, Rounds<ShowRequest, Map<string, UnitState>>>();

export function hasSystemd(): boolean {
  return existsSync('/run/systemd/system');
}

/** By name; there may be others too. Callers that ask at the same time share one run of systemctl. */
export function readUnitStates(manager: Manager, names: string[], limits: Limits): Promise<Map<string, UnitState>> {
  const key = `${manager.user?.uid} ${limits.deadlineMs}`;
  return remembered(rounds, key, () => new Rounds(show)).join({ manager, names, limits });
}

async function show(requests: ShowRequest[]): Promise<Map<string, UnitState>> {
  const [{ manager, limits }] = requests as [ShowRequest];
  const names = [...new Set(requests.flatMap((request) => request.names))];
  const text = await askManager(manager, ['show', `--property=${PROPERTIES.join(',')}`], names, limits);
  const states = text.split('\n\n').map((block) => parseUnitState(block));
  return new Map(states.map((state) => [state.name, state]));
}

export async function readUnitState(unit: Unit, limits: Limits): Promise<UnitState> {
  return stateOf(unit.name, await readUnitStates(unit, [unit.name], limits));
}

export function stateOf(name: string, states: Map<string, UnitState>): UnitState {
  const state = states.get(name);
  if (!state) throw new Failure(`systemd does not know ${name}`);
  return state;
}

/** The active units to which a stop of this one spreads, at any remove. The nearest come first. */
export async function readDependents(manager: Manager, root: UnitState, limits: Limits): Promise<UnitState[]> {
  const seen = new Set([root.name]);
  const dependents: UnitState[] = [];
  for (let nearer = [root]; nearer.length > 0; dependents.push(...nearer)) {
    const names = [...new Set(nearer.flatMap(({ stopsWithIt }) => stopsWithIt))].filter((name) => !seen.has(name));
    for (const name of names) seen.add(name);
    const states = names.length > 0 ? await readUnitStates(manager, names, limits) : undefined;
    nearer = names.flatMap((name) => states?.get(name) ?? []).filter(isActive);
  }
  return dependents;
}

// Id=shop.service
// BoundBy=mailer.service "mnt-a\\x2db.mount"
export function parseUnitState(text: string): UnitState {
  const value = (name: string) => propertyIn(text, name);
  const units = (name: string) => value(name).split(' ').filter(Boolean).map(unquoted);
  const sockets = units('TriggeredBy').filter((name) => name.endsWith('.socket'));
  const startLimit = {
    burst: Number(value('StartLimitBurst')),
    intervalMs: parseTimeSpan(value('StartLimitIntervalUSec')),
  };
  return {
    name: value('Id'),
    isLoaded: value('LoadState') !== 'not-found',
    activeState: value('ActiveState'),
    subState: value('SubState'),
    result: value('Result'),
    type: value('Type'),
    restart: value('Restart'),
    mainPid: Number(value('MainPID')),
    invocationId: value('InvocationID'),
    hasJob: Number.parseInt(value('Job'), 10) > 0,
    isTransient: value('Transient') === 'yes',
    refusesStart: value('RefuseManualStart') === 'yes',
    canAnnounceStop: value('Type') === 'dbus' || !['', 'none'].includes(value('NotifyAccess')),
    sockets,
    isPerConnection: /@\d+-/.test(value('Id')) && sockets.length > 0,
    stopsWithIt: STOP_DEPENDENCIES.flatMap(units),
    startLimit: startLimit.burst > 0 && startLimit.intervalMs > 0 ? startLimit : undefined,
    leftInactiveUs: Number(value('InactiveExitTimestampMonotonic')),
    leftActiveUs: Number(value('ActiveExitTimestampMonotonic')),
    mainExitedUs: Number(value('ExecMainExitTimestampMonotonic')),
  };
}

/** In what `systemctl show` prints. Empty if it is not there. */
export function propertyIn(text: string, name: string): string {
  return new RegExp(`^${name}=(.*)$`, 'm').exec(text)?.[1] ?? '';
}

export function isActive({ activeState }: UnitState): boolean {
  return activeState === 'active' || activeState === 'reloading' || activeState === 'refreshing';
}

/** In a list, systemctl quotes a name that has a backslash, as a shell would need it. */
function unquoted(name: string): string {
  return name.startsWith('"') ? name.slice(1, -1).replace(/\\(.)/g, '$1') : name;
}

// 1h 30min     1.500000s     infinity
function parseTimeSpan(text: string): number {
  if (text === 'infinity') return Number.POSITIVE_INFINITY;
  const parts = [...text.matchAll(/([\d.]+)([a-z]+)/g)];
  return parts.reduce((ms, [, count, unit = '']) => ms + Number(count) * (MS_PER_UNIT[unit] ?? 0), 0);
}
