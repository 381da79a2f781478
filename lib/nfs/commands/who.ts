import type { Invocation } from '../../cli/invocation.ts';
import { print, printJson } from '../../cli/output.ts';
import { UsageError } from '../../diag/errors.ts';
import { throughEntrance } from '../../proc/mounts/entrance.ts';
import { clip, listSome, plural, printable } from '../../text/printable.ts';
import { type Column, formatTable } from '../../text/table.ts';
import { findForeignMounts } from '../reading/copies.ts';
import { MountView } from '../reading/mount-view.ts';
import { DEFAULT_CHECK } from '../settings.ts';
import { findDetachedVolumes, nameOfDetached } from '../who/detached.ts';
import { findDetachedUsers } from '../who/detached-users.ts';
import { findMountUsers, type MountUser, type MountUsers } from '../who/users.ts';
import { findMount } from './find-mount.ts';
import { parsePath } from './values.ts';

const MAX_USES_SHOWN = 2;
const BENEATH = 'These came before the mount, and see the local disk beneath it until they are restarted:';

type Listed = MountUsers['beneath'][number];
const PID: Column<Listed> = { title: 'PID', alignRight: true, cell: ({ pid }) => pid };
const COMMAND: Column<Listed> = { title: 'COMMAND', cell: ({ commandLine, name }) => clip(commandLine ?? name, 80) };
const COLUMNS: Column<MountUser>[] = [
  PID,
  { title: 'BLOCKED', cell: ({ blocked, waitingIn }) => (waitingIn ? `${blocked} (${waitingIn})` : blocked) },
  { title: 'USES', cell: describeUses },
  COMMAND,
];
const BENEATH_COLUMNS = [PID, { title: 'BENEATH', cell: describeUses }, COMMAND];

export async function run(flags: Invocation): Promise<number> {
  const { path, source, fstype, processes, beneath, uninspected, note } = await findUsers(flags.operands[0] ?? '');
  if (flags.has('json')) {
    printJson({ path, source, fstype, processes, beneath, uninspected });
    return 0;
  }
  const table = formatTable(COLUMNS, processes);
  if (note) print(printable(note));
  print(
    processes.length > 0
      ? table
      : `No process${uninspected > 0 ? ' that can be inspected' : ''} uses ${printable(path)}.`,
  );
  if (beneath.length > 0) print(['', BENEATH, ...formatTable(BENEATH_COLUMNS, beneath)]);
  if (uninspected > 0)
    print(
      `Note: ${plural(uninspected, 'process', 'processes')} could not be inspected; that takes root, with CAP_SYS_PTRACE.`,
    );
  return 0;
}

async function findUsers(operand: string) {
  const view = new MountView();
  const isDetachedName = /^detached:\d+:\d+$/.test(operand);
  const path = isDetachedName ? operand : parsePath(operand);
  const place = isDetachedName ? undefined : await findMount(path, view);
  if (place) {
    const { mount, pid } = place;
    const { source, fstype } = mount;
    return {
      path: throughEntrance(pid, mount.path),
      source,
      fstype,
      ...(await findMountUsers(mount)),
      note: undefined,
    };
  }
  // The kernel does not remember where a detached mount was, so any path that is no mount may have been its place.
  const { places } = await findForeignMounts(view, DEFAULT_CHECK.types, undefined);
  const volumes = findDetachedVolumes([...view.own.mounts, ...places.map(({ mount }) => mount)]).filter(
    (volume) => !isDetachedName || nameOfDetached(volume) === operand,
  );
  if (volumes.length === 0)
    throw new UsageError(`${path} is neither a mount point nor on a network file system; nfscheck lists those`);
  const source = [...new Set(volumes.map(({ address }) => address))].join(', ');
  const note = isDetachedName
    ? undefined
    : `Nothing is mounted on ${path}. These use what was lazily unmounted from ${source}:`;
  return { path, source, fstype: 'nfs', ...(await findDetachedUsers(volumes, view)), note };
}

function describeUses({ uses }: Listed): string {
  const texts = uses.map(({ how, path }) => `${how} ${path}`);
  return listSome(texts, MAX_USES_SHOWN) || '-';
}
