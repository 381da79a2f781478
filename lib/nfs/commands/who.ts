import { posix } from 'node:path';
import type { Invocation } from '../../cli/invocation.ts';
import { print, printJson } from '../../cli/output.ts';
import { UsageError } from '../../diag/errors.ts';
import { fromRaw, type Mount, toRaw } from '../../proc/mountinfo.ts';
import { clip, listSome, plural, printable } from '../../text/printable.ts';
import { formatTable } from '../../text/table.ts';
import { isOfType, MountTable } from '../mount-table.ts';
import { Prober } from '../probe/prober.ts';
import { findMountUsers, type MountUser } from '../who/users.ts';
import { NETWORK_TYPES, parsePath } from './values.ts';

const RESOLVE_DEADLINE_MS = 1000;
const MAX_USES_SHOWN = 2;

export async function run(flags: Invocation): Promise<number> {
  const mount = await findMount(parsePath(flags.operands[0] ?? ''));
  const { processes, uninspected } = await findMountUsers(mount);
  const { path, source, fstype } = mount;
  if (flags.has('json')) {
    printJson({ path, source, fstype, processes, uninspected });
    return 0;
  }
  const table = formatTable<MountUser>(
    [
      { title: 'PID', alignRight: true, cell: ({ pid }) => pid },
      { title: 'BLOCKED', cell: ({ blocked, waitingIn }) => (waitingIn ? `${blocked} (${waitingIn})` : blocked) },
      { title: 'USES', cell: describeUses },
      { title: 'COMMAND', cell: ({ commandLine, name }) => clip(commandLine ?? name, 80) },
    ],
    processes,
  );
  print(
    processes.length > 0
      ? table
      : `No process${uninspected > 0 ? ' that can be inspected' : ''} uses ${printable(path)}.`,
  );
  if (uninspected > 0)
    print(
      `Note: ${plural(uninspected, 'process', 'processes')} could not be inspected; that takes root, with CAP_SYS_PTRACE.`,
    );
  return 0;
}

async function findMount(path: string): Promise<Mount> {
  const table = MountTable.read();
  const fitting = (at: string) => {
    const mount = table.at(at);
    return mount && (mount.path === at || isOfType(mount.fstype, NETWORK_TYPES)) ? mount : undefined;
  };
  const mount = fitting(posix.resolve(path)) ?? fitting(await resolveLinks(path));
  if (!mount)
    throw new UsageError(`${path} is neither a mount point nor on a network file system; nfscheck lists those`);
  return mount;
}

async function resolveLinks(path: string): Promise<string> {
  const prober = new Prober();
  const job = { action: 'resolve', rawPath: toRaw(path), followLinks: true, key: `links ${path}`, server: '' } as const;
  const [result] = await prober
    .run([job], { timeoutMs: RESOLVE_DEADLINE_MS, keyOf: String })
    .finally(() => prober.close());
  return result ? fromRaw(result.rawPath) : path;
}

function describeUses({ uses }: MountUser): string {
  const texts = uses.map(({ how, path }) => `${how} ${path}`);
  return listSome(texts, MAX_USES_SHOWN) || '-';
}
