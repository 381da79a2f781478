import type { Stats } from 'node:fs';
import { access, constants, lstat, readdir, readlink, stat } from 'node:fs/promises';
import { UsageError } from '../../diag/errors.ts';
import { asBytes, inside, kindOf, MAX_DEPTH, onDisk, shown } from './paths.ts';

export interface LocalEntry {
  path: string;
  /** From the top of its tree; empty for the top itself. */
  relative: string;
  stats: Pick<Stats, 'mode' | 'size' | 'atimeMs' | 'mtimeMs'>;
  linkTarget?: string;
}

/** A folder comes before what is in it. A link is followed only at the top. */
export async function readLocalTree(
  written: string,
  isRecursive: boolean,
  warn: (text: string) => void,
): Promise<LocalEntry[]> {
  const entries: LocalEntry[] = [];
  const visit = async (path: string, relative: string, depth: number): Promise<void> => {
    const read = <Result>(work: Promise<Result>) =>
      work.catch((cause) => Promise.reject(new UsageError(`cannot read ${shown(path)}`, { cause })));
    const { mode, size, atimeMs, mtimeMs } = await read((depth === 0 ? stat : lstat)(onDisk(path)));
    const kind = kindOf(mode);
    if (kind === 'other' && depth === 0) throw new UsageError(`${shown(path)} is neither a file nor a folder`);
    if (kind === 'other') return warn(`left out ${shown(path)}, which is neither a file, a folder nor a link`);
    if (kind === 'folder' && !isRecursive) throw new UsageError(`${shown(path)} is a folder; add -r`);
    if (depth > MAX_DEPTH) throw new UsageError(`${shown(path)} is deeper than the limit of ${MAX_DEPTH} folders`);

    if (kind === 'file') await read(access(onDisk(path), constants.R_OK));
    const linkTarget = kind === 'link' ? await read(readlink(onDisk(path), 'latin1')) : undefined;
    entries.push({ path, relative, stats: { mode, size, atimeMs, mtimeMs }, linkTarget });
    for (const name of kind === 'folder' ? await read(readdir(onDisk(path), 'latin1')) : [])
      await visit(inside(path, name), relative ? inside(relative, name) : name, depth + 1);
  };
  await visit(asBytes(written), '', 0);
  return entries;
}
