import { constants } from 'node:fs';
import { Failure } from '../../diag/errors.ts';
import { quoted } from '../../text/printable.ts';

export const MAX_DEPTH = 64;

/** A name need not be UTF-8, so within a copy every path has one character for each byte. */
export function asBytes(path: string): string {
  return Buffer.from(path).toString('latin1');
}

/** For node:fs. */
export function onDisk(path: string): Buffer {
  return Buffer.from(path, 'latin1');
}

export function shown(path: string): string {
  return quoted(onDisk(path).toString());
}

/** SFTP starts in the home folder, and does not know `~`. */
export function remotePath(written: string): string {
  return asBytes(written).replace(/^~(\/+|$)/, './');
}

/** Not `path.join`, which would drop a `..` that follows a link. */
export function inside(folder: string, name: string): string {
  return name === '' ? folder : `${folder.replace(/\/+$/, '')}/${name}`;
}

/** Empty for `.`, `..` and `/`, whose contents are copied without a folder around them. */
export function nameOf(path: string): string {
  const name = path.split('/').findLast(Boolean) ?? '';
  return name === '.' || name === '..' ? '' : name;
}

/** Another name in the same folder. */
export function beside(path: string, name: string): string {
  return path.slice(0, path.lastIndexOf('/') + 1) + name;
}

/** In the same folder, so that renaming it is one step. */
export function temporaryBeside(path: string): string {
  return beside(path, `.sssh-${crypto.randomUUID().slice(0, 13)}.tmp`);
}

export function kindOf(mode = 0): 'file' | 'folder' | 'link' | 'other' {
  const type = mode & constants.S_IFMT;
  if (type === constants.S_IFREG) return 'file';
  if (type === constants.S_IFDIR) return 'folder';
  return type === constants.S_IFLNK ? 'link' : 'other';
}

/** A server's word for an entry of a folder, which must not lead anywhere else. */
export function checkedName(name: string): string {
  if (/^\.{0,2}$|[/\0]/.test(name)) throw new Failure(`the server lists ${shown(name)}, which is no file name`);
  return name;
}

/** If every link leads only downward, no chain of them can lead out. */
export function leadsDownward(target: string): boolean {
  return /^[^/\0][^\0]*$/.test(target) && !target.split('/').includes('..');
}
