import { accessSync, constants, lstatSync, readdirSync, readlinkSync, type Stats, statSync } from 'node:fs';
import { UsageError } from '../../diag/errors.ts';
import { asBytes, inside, kindOf, MAX_DEPTH, onDisk, shown } from './paths.ts';

export interface LocalEntry {
  path: string;
  /** From the top of its tree; empty for the top itself. */
  relative: string;
  stats: Pick<Stats, 'mode' | 'size' | 'atimeMs' | 'mtimeMs'>;
  linkTarget?: string;
}

/**
 * A folder comes before what is in it. A link is followed only at the top.
 * No host is waiting yet, so it may block, which is several times as fast.
 */
export function readLocalTree(written: string, isRecursive: boolean, warn: (text: string) => void): LocalEntry[] {
  const top = readEntry(asBytes(written), '');
  const kind = kindOf(top.stats.mode);
  if (kind === 'other') throw new UsageError(`${shown(top.path)} is neither a file nor a folder`);
  if (kind === 'folder' && !isRecursive) throw new UsageError(`${shown(top.path)} is a folder; add -r`);
  return [...walk(top, 0, warn)];
}

function* walk(entry: LocalEntry, depth: number, warn: (text: string) => void): Generator<LocalEntry> {
  const { path, relative, stats } = entry;
  const kind = kindOf(stats.mode);
  if (kind === 'other') return warn(`left out ${shown(path)}, which is neither a file, a folder nor a link`);
  if (depth > MAX_DEPTH) throw new UsageError(`${shown(path)} is deeper than the limit of ${MAX_DEPTH} folders`);
  yield entry;
  if (kind !== 'folder') return;
  for (const name of reading(path, (folder) => readdirSync(folder, 'latin1')))
    yield* walk(readEntry(inside(path, name), relative ? inside(relative, name) : name), depth + 1, warn);
}

function readEntry(path: string, relative: string): LocalEntry {
  return reading(path, (file) => {
    const { mode, size, atimeMs, mtimeMs } = relative === '' ? statSync(file) : lstatSync(file);
    if (kindOf(mode) === 'file') accessSync(file, constants.R_OK);
    const linkTarget = kindOf(mode) === 'link' ? readlinkSync(file, 'latin1') : undefined;
    return { path, relative, stats: { mode, size, atimeMs, mtimeMs }, linkTarget };
  });
}

function reading<Result>(path: string, read: (file: Buffer) => Result): Result {
  try {
    return read(onDisk(path));
  } catch (cause) {
    throw new UsageError(`cannot read ${shown(path)}`, { cause });
  }
}
