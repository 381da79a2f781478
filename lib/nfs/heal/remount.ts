import { realpathSync } from 'node:fs';
import { join } from 'node:path';
import { outputOf } from '../../proc/child.ts';
import type { Mount } from '../../proc/mounts/mountinfo.ts';
import { runOnHost } from '../../service/systemd/run-on-host.ts';
import { makePrivateFolderSync } from '../../sys/files.ts';
import { helperPath } from '../../sys/package.ts';
import { TRIAL_FOLDER } from '../reading/copies.ts';
import { type MountDefinition, typesOf } from '../reading/definitions.ts';
import { isNfs, isOfType } from '../reading/mount-table.ts';
import type { Likeness } from './likeness.ts';
import type { Replacement, SwapOrder } from './swap.ts';

/** Options that let mount succeed without mounting, or that only mean something to others; see nfs(5) and mount(8). */
const NOT_FOR_US = /^(bg|nofail|noauto|auto|_netdev|retry=.*|comment=.*|[xX]-.*)$/;
/** The helper gives each of its steps the deadline, and tidies up after one that misses it. It needs the time for that. */
const SWAP_STEPS = 6;

const TRIAL = `mount -n -t "$1" -o "$2" -- "$3" "$4" || exit
"$5" "$6" "$4"; status=$?
umount -n -l -c -i -- "$4"
exit $status`;

export interface RemountOptions {
  /** Ours, on tmpfs. */
  runtimeFolder: string;
  deadlineMs: number;
}

/** Mounts the same thing on a scratch folder in a private namespace, and looks at it. Rejects if that fails. */
export async function tryMounting(
  definition: MountDefinition,
  { runtimeFolder, deadlineMs }: RemountOptions,
  stop: AbortSignal,
): Promise<Likeness> {
  makePrivateFolderSync(join(runtimeFolder, TRIAL_FOLDER));
  const scratch = realpathSync(join(runtimeFolder, TRIAL_FOLDER));
  const { fstype, source } = definition;
  const script = ['sh', '-c', TRIAL, 'sh', fstype, optionsOf(definition).join(','), source, scratch];
  const words = ['unshare', '--mount', ...script, process.execPath, helperPath('trial')];
  const result = await runOnHost({ description: 'nfscheck trial mount', words, deadlineMs }, stop);
  const output = outputOf('a trial mount', result, deadlineMs);
  // A mount helper may have had its say before.
  return JSON.parse(output.slice(output.lastIndexOf('\n')));
}

export function mountBy(definition: MountDefinition): Replacement {
  return { kind: 'mount', source: definition.source, fstype: definition.fstype, options: optionsOf(definition) };
}

/** If it rejects, the path still leads to the share. */
export async function replaceMount(
  { id, device, path, fstype }: Mount,
  replacement: Replacement | undefined,
  { runtimeFolder, deadlineMs }: RemountOptions,
): Promise<void> {
  const order: SwapOrder = { stale: { id, device, path }, replacement, deadlineMs };
  // A second daemon, or the helper of one that was killed, must not detach what this one has just mounted.
  const inTurn = ['flock', '--close', join(runtimeFolder, 'remount.lock')];
  const command = {
    description: 'nfscheck remount',
    words: [...inTurn, process.execPath, helperPath('swap'), JSON.stringify(order)],
    deadlineMs: deadlineMs * SWAP_STEPS,
    leavesDaemon: isOfType(fstype, ['fuse']),
  };
  outputOf('the remount', await runOnHost(command), command.deadlineMs);
}

function optionsOf(definition: MountDefinition): string[] {
  const kept = definition.options.filter((option) => !NOT_FOR_US.test(option));
  return ['defaults', ...kept, ...(typesOf(definition).some((fstype) => isNfs({ fstype })) ? ['retry=0'] : [])];
}
