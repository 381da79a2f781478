// Tells whether an automount could work, without touching it: a touch would mount it.
import { describeError, errorCode } from '../../diag/errors.ts';
import { type Mount, parseMountOptions } from '../../proc/mounts/mountinfo.ts';
import { ifVisible } from '../../proc/procfs.ts';
import { readStat } from '../../proc/stat.ts';
import { type MountUnitState, mountUnitName, readMountUnitStates } from '../../service/systemd/mount-units.ts';
import { hasCloudHelper, type MountDefinition, typesOf } from './definitions.ts';
import type { LateAnswers } from './late-answers.ts';
import { type ServerFacts, type Servers, serverOf } from './servers.ts';
import { parseSource } from './sources.ts';
import type { Automount } from './targets.ts';

export interface AutomountFacts extends Automount {
  daemon: 'gone' | 'stopped' | undefined;
  /** For systemd's automounts. */
  unit?: MountUnitState;
  /** Why systemd could not be asked. */
  unitFailure?: string;
  /** Undefined where there is no NFS server to ask. */
  server?: ServerFacts | 'unknown name' | 'no lookup';
}

export async function examineAutomounts(
  automounts: Automount[],
  servers: Servers,
  late: LateAnswers,
  waitMs: number,
): Promise<AutomountFacts[]> {
  const names = automounts.filter(isSystemds).map(({ mount }) => mountUnitName(mount.path));
  const askSystemd = (deadlineMs: number, signal: AbortSignal) => readMountUnitStates(names, { deadlineMs, signal });
  const asking = names.length > 0 ? late.ask(`units ${names}`, askSystemd, waitMs) : Promise.resolve([]);
  const units = asking.then(
    (states) => ({ states, failure: undefined }),
    (error) => ({ states: [], failure: describeError(error) }),
  );
  const examine = async (automount: Automount): Promise<AutomountFacts> => {
    const { mount, definition } = automount;
    const server = definition && (await askServer(definition, servers));
    const { states, failure } = await units;
    const ofUnit = { unit: states[names.indexOf(mountUnitName(mount.path))], unitFailure: failure };
    return { ...automount, daemon: daemonTrouble(mount), server, ...(isSystemds(automount) && ofUnit) };
  };
  return Promise.all(automounts.map(examine));
}

// … - autofs /etc/auto.data rw,fd=6,pgrp=812,timeout=300,minproto=5,maxproto=5,indirect
export function daemonTrouble({ options }: Mount): AutomountFacts['daemon'] {
  // The kernel drops the pipe once it finds that nobody reads it (autofs_catatonic_mode, in fs/autofs/waitq.c).
  if (options.get('fd') === '-1') return 'gone';
  // 0 is a daemon outside our PID namespace (autofs_show_options, in fs/autofs/inode.c).
  const group = Number(options.get('pgrp') ?? 0);
  if (group === 0) return undefined;
  const state = ifVisible(() => readStat(group))?.state;
  if (state === 'T') return 'stopped';
  return state === 'Z' || (state === undefined && !hasMembers(group)) ? 'gone' : undefined;
}

/** Signal 0 sends nothing (kill(2)), and sees what hidepid hides. */
function hasMembers(group: number): boolean {
  try {
    return group === 1 || process.kill(-group, 0);
  } catch (error) {
    return errorCode(error) !== 'ESRCH';
  }
}

export function isSystemds({ mount }: Pick<Automount, 'mount'>): boolean {
  return mount.source.startsWith('systemd-');
}

async function askServer(definition: MountDefinition, servers: Servers): Promise<AutomountFacts['server']> {
  const [fstype = ''] = typesOf(definition);
  const host =
    fstype.startsWith('nfs') && !hasCloudHelper(definition) ? parseSource(definition.source)?.host : undefined;
  if (!host) return undefined;
  const addresses = await servers.addressesOf(host);
  if (!addresses?.length) return addresses ? 'unknown name' : 'no lookup';
  const mount = { fstype, options: parseMountOptions(definition.options) };
  const pings = addresses
    .flatMap((address) => serverOf(mount, address) ?? [])
    .map((server) => servers.ping(server, true));
  // mount tries each address in turn, so one that is there is enough.
  const firstThere = pings.map(async (ping) => (isThere(await ping) ? ping : Promise.reject()));
  return Promise.any(firstThere).catch(() => pings[0]);
}

/** A server that turns down our guess at the version still lets mount negotiate another. */
export function isThere({ result }: ServerFacts): boolean {
  return !['refuses', 'silent', 'no-route'].includes(result);
}
