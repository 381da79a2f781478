import { chmod, lstat, mkdir, utimes } from 'node:fs/promises';
import { Failure } from '../../diag/errors.ts';
import type { Entry, Sftp } from '../../ssh/sftp/client.ts';
import { unlessMissing } from '../../sys/files.ts';
import { matchesGlob } from '../../text/glob.ts';
import { getFile, getLink, type Wanted } from './get-file.ts';
import { withUsersHome } from './home.ts';
import { ALL_BITS, FOLDER_BITS, mayUnlock } from './modes.ts';
import { checkedName, inside, kindOf, MAX_DEPTH, nameOf, onDisk, shown } from './paths.ts';
import { doing, eachFile, Hopeless, Misses, type Transfer } from './transfer.ts';

const OWNER_BITS = 0o700;

interface Item extends Wanted {
  depth: number;
}

/**
 * Nothing that the server says can lead outside `folder`. Each name is one step; a folder is entered only if it is no
 * link; a file replaces a link and never follows it; and links lead only downward.
 */
export async function getAll(
  sources: string[],
  folder: string,
  isRecursive: boolean,
  transfer: Transfer,
): Promise<void> {
  const misses = new Misses(transfer);
  const taken = new Map<string, string>();
  const getNamed = async (from: string) => {
    const found = await doing(`read ${shown(from)}`, transfer.sftp.stat(from));
    const [kind, name] = [kindOf(found?.mode), nameOf(from)];
    if (!found) throw new Failure(`there is no file ${shown(from)}`);
    if (kind === 'folder' && !isRecursive) throw new Failure(`${shown(from)} is a folder; add -r`);
    if (kind !== 'folder' && (kind !== 'file' || name === ''))
      throw new Failure(`${shown(from)} is neither a file nor a folder`);
    const rival = taken.get(name) ?? from;
    if (rival !== from)
      throw new Failure(`${shown(rival)} and ${shown(from)} have the same name; get them into two folders`);
    taken.set(name, from);
    await doing(`make the folder ${shown(folder)}`, ensureFolder(folder, OWNER_BITS));
    await getItem({ ...found, from, to: inside(folder, name), depth: 0 }, transfer, misses);
  };
  const getMatching = async (source: string) => {
    const pattern = await withUsersHome(transfer.sftp, source);
    for await (const from of expand(transfer.sftp, pattern)) await misses.survive(getNamed(from));
  };
  for (const source of sources) await misses.survive(getMatching(source));
  misses.throwIfAny();
}

/** `*` and `?` in the last part of a path, unless a file has that very name. */
async function* expand(sftp: Sftp, source: string): AsyncGenerator<string> {
  const [, parent = '', glob = ''] = /^(.*\/)?([^/]*)$/s.exec(source) ?? [];
  if (!/[*?]/.test(glob) || (await sftp.stat(source))) return yield source;
  let count = 0;
  for await (const page of listed(sftp, parent || '.')) {
    for (const { name } of page) {
      if (!matchesGlob(glob, name) || (name.startsWith('.') && !glob.startsWith('.'))) continue;
      count++;
      yield parent + checkedName(name);
    }
  }
  if (count === 0) throw new Failure(`no file matches ${shown(source)}`);
}

async function* listed(sftp: Sftp, path: string): AsyncGenerator<Entry[]> {
  try {
    yield* sftp.list(path);
  } catch (error) {
    throw new Failure(`cannot list ${shown(path)}`, error);
  }
}

async function getItem(item: Item, transfer: Transfer, misses: Misses): Promise<void> {
  transfer.checkGoingOn();
  const kind = kindOf(item.mode);
  if (kind === 'folder') await getFolder(item, transfer, misses);
  else if (kind === 'file') await doing(`get ${shown(item.from)}`, getFile(item, transfer));
  else if (kind === 'link') await doing(`get ${shown(item.from)}`, getLink(item, transfer));
  else await transfer.note(`left out ${shown(item.from)}, which is neither a file, a folder nor a link`);
}

async function getFolder(item: Item, transfer: Transfer, misses: Misses): Promise<void> {
  const { from, to, depth, mode = 0, times } = item;
  if (depth > MAX_DEPTH) throw new Hopeless(`${shown(from)} is deeper than the limit of ${MAX_DEPTH} folders`);
  const wanted = mode & FOLDER_BITS;
  const old = await doing(`make the folder ${shown(to)}`, ensureFolder(to, wanted | OWNER_BITS));
  const isUnlocked = old !== undefined && mayUnlock(wanted, old) && (await unlock(to, old));
  try {
    await getEntries(item, transfer, misses);
  } finally {
    // As with scp, the umask applies to a new folder unless it is read-only.
    const isExact = transfer.preserves || (old === undefined && (wanted | OWNER_BITS) !== wanted);
    const final = isExact ? wanted : isUnlocked ? old : undefined;
    if (final !== undefined) await doing(`set the mode of ${shown(to)}`, chmod(onDisk(to), final));
    if (transfer.preserves && times) await doing(`set the times of ${shown(to)}`, utimes(onDisk(to), ...times));
  }
}

async function getEntries({ from, to, depth }: Item, transfer: Transfer, misses: Misses): Promise<void> {
  const get = (item: Item) => misses.survive(getItem(item, transfer, misses));
  for await (const page of listed(transfer.sftp, from)) {
    transfer.checkGoingOn();
    const items = page.map(({ name, ...attributes }) => ({
      ...attributes,
      from: inside(from, checkedName(name)),
      to: inside(to, name),
      depth: depth + 1,
    }));
    // Only files go side by side, so that no link can appear between a look at a folder and its use.
    const isFile = (item: Item) => kindOf(item.mode) === 'file';
    await eachFile(items.filter(isFile), ({ size }) => size ?? 0, transfer, get);
    for (const item of items.filter((one) => !isFile(one))) await get(item);
  }
}

/** Gives its mode if it was there already. */
async function ensureFolder(path: string, mode: number): Promise<number | undefined> {
  const existing = await unlessMissing(lstat(onDisk(path)));
  if (existing && !existing.isDirectory()) throw new Failure('a file or link has that name');
  if (!existing) await mkdir(onDisk(path), mode);
  return existing && existing.mode & ALL_BITS;
}

/** False if the folder is another user's. */
function unlock(path: string, mode: number): Promise<boolean> {
  return chmod(onDisk(path), mode | OWNER_BITS).then(
    () => true,
    () => false,
  );
}
