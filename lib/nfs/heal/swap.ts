// Replaces a mount without ever uncovering the folder beneath it. It runs only in swap.helper.ts, as root.
//
// Since Linux 4.11, a mount that propagates to a place that is taken goes beneath what is there (commit "mnt: Tuck
// mounts under others instead of creating shadow/side mounts"). So the new mount is made on a peer of the parent mount,
// in a namespace of our own, and the stale one is detached only once the table shows the new one beneath it.
// Wherever this is cut short, the path leads to one of the two.
import { posix } from 'node:path';
import { errorCode, Failure } from '../../diag/errors.ts';
import { outputOf, readTool, runTool } from '../../proc/child.ts';
import type { Mount } from '../../proc/mounts/mountinfo.ts';
import { openAutofsMount } from '../../sys/ffi/autofs.ts';
import { WORKSHOP } from '../reading/copies.ts';
import { MountTable } from '../reading/mount-table.ts';

export interface SwapOrder {
  stale: Pick<Mount, 'id' | 'device' | 'path'>;
  /** Undefined where what lies beneath is to take over: an automount, or another mount of the share. */
  replacement: Replacement | undefined;
  /** For each step. */
  deadlineMs: number;
}

export type Replacement =
  | { kind: 'mount'; source: string; fstype: string; options: string[] }
  | { kind: 'bind'; from: string; flags: string[] };

// Mounts here must not propagate, and /proc is the one mount that is sure to be there and not to be the parent.
// -n leaves the mount's line in utab as it is, and -c keeps mount from looking at paths; see mount(8).
const SET_UP = `set -e; leaf=$1; shift
mount -n --make-private /proc
mount -n -t tmpfs -o mode=700 ${WORKSHOP} /proc/driver
parent=/proc/driver/parent new=/proc/driver/new
mkdir $parent
mount -n -c --bind /proc/self/cwd $parent
cd /`;
const MAKE = {
  mount: `mkdir $new
mount -n -t "$1" -o "$2" -- "$3" $new`,
  bind: `[ "$(realpath -e -- "$1")" = "$1" ] || { echo "$1 is now a link" >&2; exit 1; }
if [ -d "$1" ]; then mkdir $new; else : >$new; fi
mount -n -c --bind -- "$1" $new
mount -n -c -o "remount,bind,$2" none $new`,
};
const PUT_IN_PLACE = 'mount -n -c --move $new "$parent$leaf"';

export async function swap(order: SwapOrder): Promise<void> {
  const { replacement, deadlineMs } = order;
  const { stale, beneath: parent } = findStack(order);
  const leaf = replacement && enterParent(stale, parent);
  if (!replacement || leaf === undefined) return detach(order);

  const parentTop = parent.path === stale.path ? '/proc/self/cwd' : parent.path;
  const propagate = (how: Mount['propagation'], path: string) =>
    readTool('mount', ['-n', '-c', `--make-${how}`, path], { deadlineMs });
  try {
    if (parent.propagation !== 'shared') await propagate('shared', parentTop);
    await mountBeneath(order, replacement, parent, leaf);
    await detach(order);
    if (stale.propagation !== 'shared') await propagate(stale.propagation, stale.path);
  } finally {
    if (parent.propagation !== 'shared') await propagate(parent.propagation, parentTop);
  }
}

function findStack({ stale: { id, device, path } }: SwapOrder): { stale: Mount; beneath: Mount } {
  const table = MountTable.read();
  const stale = table.at(path);
  const beneath = stale && table.above(stale)[0];
  if (stale?.id !== id || stale.device !== device || !beneath) throw new Failure('it has been replaced meanwhile');
  // It may have come while the trial ran.
  const inside = table.mounts.find(({ parentId }) => parentId === id);
  if (inside) throw new Failure(`${inside.path} is mounted inside it, and would be detached too`);
  return { stale, beneath };
}

/**
 * Changes to a folder of the parent mount, which unshare carries into the new namespace, and gives the way from there
 * to the mount point. Undefined for an automount that cannot be entered: it then mounts the share again by itself.
 */
function enterParent(stale: Mount, parent: Mount): string | undefined {
  if (parent.path !== stale.path) {
    process.chdir(posix.dirname(stale.path));
    return `/${posix.basename(stale.path)}`;
  }
  try {
    process.chdir(`/proc/self/fd/${openAutofsMount(parent.path, parent.device)}`);
    return '';
  } catch (error) {
    if (errorCode(error) === 'ENOSYS') return undefined;
    throw error;
  }
}

async function mountBeneath(order: SwapOrder, replacement: Replacement, parent: Mount, leaf: string): Promise<void> {
  const { deadlineMs } = order;
  const script = [SET_UP, MAKE[replacement.kind], PUT_IN_PLACE].join('\n');
  const operands =
    replacement.kind === 'mount'
      ? [replacement.fstype, replacement.options.join(','), replacement.source]
      : [replacement.from, replacement.flags.join(',')];
  const args = ['--mount', '--propagation', 'unchanged', 'sh', '-c', script, 'sh', leaf, ...operands];
  const result = await runTool('unshare', args, { deadlineMs });
  // The table decides, so that a mount that came just at the deadline is used.
  if (findStack(order).beneath.id !== parent.id) return;
  outputOf('mount', result, deadlineMs);
  throw new Failure('the new mount did not arrive beneath the stale one');
}

async function detach(order: SwapOrder): Promise<void> {
  const { stale, beneath } = findStack(order);
  if (beneath.fstype !== 'autofs' && beneath.path !== stale.path)
    throw new Failure('detaching it would uncover the folder beneath');
  // Lazily, since a stale mount is usually busy; -c and -i keep umount from looking at it (umount(8)).
  await readTool('umount', ['-n', '-l', '-c', '-i', '--', stale.path], { deadlineMs: order.deadlineMs });
}
