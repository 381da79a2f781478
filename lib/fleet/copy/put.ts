import { Failure } from '../../diag/errors.ts';
import type { Attributes } from '../../ssh/sftp/packets.ts';
import { settleAll } from '../../sys/settle.ts';
import { groupBy } from '../../text/collections.ts';
import type { Destination } from './destination.ts';
import type { LocalEntry } from './local-tree.ts';
import { FILE_BITS, planFolder, UNFINISHED } from './modes.ts';
import { inside, kindOf, shown } from './paths.ts';
import { putEntry } from './put-file.ts';
import { doing, eachFile, eachInParallel, Misses, type Transfer } from './transfer.ts';
import { timesOf } from './upload.ts';

/** A folder on the server that is ready to be written in. */
interface Folder {
  path: string;
  isNew: boolean;
  /** To set once it has been filled. */
  finishing: Attributes | undefined;
}

interface Placed {
  entry: LocalEntry;
  to: string;
  /** Its folder has just been made. */
  isNew: boolean;
}

/** Makes the folders, copies the files, and then finishes the folders, however the rest has gone. */
export async function putTrees(trees: LocalEntry[][], destination: Destination, transfer: Transfer): Promise<void> {
  const tops = await destination.topsOn(transfer);
  const misses = new Misses(transfer);
  const folders: Folder[] = [];
  const files: Placed[] = [];
  const place = async (placed: Placed): Promise<Folder | undefined> => {
    if (kindOf(placed.entry.stats.mode) !== 'folder') return void files.push(placed);
    transfer.checkGoingOn();
    const folder = await misses.survive(doing(`make the folder ${shown(placed.to)}`, prepareFolder(placed, transfer)));
    if (folder) folders.push(folder);
    return folder;
  };
  let isWhole = false;
  try {
    for (const [at, tree] of trees.entries()) await placeByLevel(tree, tops[at] as string, transfer.width, place);
    await eachFile(
      files,
      ({ entry }) => entry.stats.size,
      transfer,
      ({ entry, to, isNew }) => misses.survive(doing(`write ${shown(to)}`, putEntry(entry, to, isNew, transfer))),
    );
    misses.throwIfAny();
    isWhole = true;
  } finally {
    const finished = finishFolders(folders, transfer);
    if (isWhole) await finished;
    // An empty folder would not be known for ours when the put is run again.
    else await Promise.allSettled([finished, folders[0]?.isNew && transfer.sftp.removeEmptyFolder(folders[0].path)]);
  }
}

/** From the top down, and side by side within a level. What is in a folder that `place` did not give is left out. */
async function placeByLevel(
  tree: LocalEntry[],
  top: string,
  width: number,
  place: (placed: Placed) => Promise<Folder | undefined>,
): Promise<void> {
  const ready = new Map<string, Folder>();
  const levels = groupBy(tree, ({ relative }) => (relative === '' ? 0 : relative.split('/').length));
  for (const level of levels.values()) {
    await eachInParallel(level, width, async (entry) => {
      const parent = ready.get(entry.relative.replace(/\/?[^/]*$/, ''));
      if (entry.relative !== '' && !parent) return;
      const folder = await place({ entry, to: inside(top, entry.relative), isNew: parent?.isNew === true });
      if (folder) ready.set(entry.relative, folder);
    });
  }
}

async function prepareFolder({ entry, to, isNew: mustBeNew }: Placed, transfer: Transfer): Promise<Folder> {
  const { sftp, preserves } = transfer;
  const existing = mustBeNew ? undefined : await sftp.stat(to);
  if (existing && kindOf(existing.mode) !== 'folder') throw new Failure('a file has that name');
  const mode = existing ? (existing.mode ?? 0) : await makeFolder(to, transfer);
  const { during, after } = planFolder(entry.stats.mode, mode, preserves);
  // A folder of another user's may be writable as it is.
  const takesModes = during === undefined || (await trySetMode(to, during, transfer));
  if (!takesModes && !existing) await remakeFolder(to, during, transfer);
  const times = preserves ? timesOf(entry) : undefined;
  const hasMore = times || (takesModes && after !== undefined);
  return { path: to, isNew: !existing, finishing: hasMore ? { mode: after, times } : undefined };
}

/** Gives its mode, with any setgid bit that it has inherited. */
async function makeFolder(path: string, { sftp }: Transfer): Promise<number> {
  const [, made] = await settleAll([sftp.makeFolder(path, UNFINISHED), sftp.stat(path)]);
  return ((made?.mode ?? 0) & ~FILE_BITS) | UNFINISHED;
}

/** On a server that sets no modes, a folder keeps the one that it was made with. */
async function remakeFolder(path: string, mode: number, { sftp }: Transfer): Promise<void> {
  await settleAll([sftp.removeEmptyFolder(path), sftp.makeFolder(path, mode)]);
}

function trySetMode(path: string, mode: number, { sftp }: Transfer): Promise<boolean> {
  return sftp.setAttributes(path, { mode }).then(
    () => true,
    () => false,
  );
}

/** The deepest first, since a folder's mode may forbid entering it. All at once, for there is little time after Ctrl-C. */
function finishFolders(folders: Folder[], { sftp }: Transfer): Promise<unknown> {
  return settleAll(
    folders
      .toReversed()
      .map(
        ({ path, finishing }) =>
          finishing && doing(`set the mode of ${shown(path)}`, sftp.setAttributes(path, finishing)),
      ),
  );
}
