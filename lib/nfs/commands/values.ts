import { posix } from 'node:path';
import { parseText } from '../../cli/values.ts';
import { UsageError } from '../../diag/errors.ts';
import { quoted } from '../../text/printable.ts';
import { didYouMean } from '../../text/suggest.ts';

export const NETWORK_TYPES = ['nfs', 'nfs4', 'cifs', 'smb3', 'ceph', 'fuse'];
/** Real types that are one slip away from those. */
const LOOKALIKES = [
  'nfsd',
  'ntfs',
  'xfs',
  'zfs',
  'jfs',
  'hfs',
  'ufs',
  'afs',
  'gfs',
  'gfs2',
  'ntfs3',
  'ocfs2',
  'fuseblk',
];

/** Made absolute without looking at it. A `..` stays, since it may follow a link. */
export function parsePath(text: string): string {
  if (text === '' || text.includes('\0'))
    throw new UsageError(`${quoted(text)} is not a path; name a mount point, or give none to check all`);
  const whole = text.startsWith('/') ? text : `${process.cwd()}/${text}`;
  return whole.split('/').includes('..') ? whole : posix.resolve(whole);
}

/** A misspelt type would watch nothing, and so find nothing wrong. */
export function parseType(text: string): string {
  const hint = NETWORK_TYPES.includes(text) || LOOKALIKES.includes(text) ? '' : didYouMean(text, NETWORK_TYPES);
  if (hint || !/^[\w.+-]+$/.test(text))
    throw new UsageError(`${quoted(text)} is not a file system type${hint}; give a list such as nfs,nfs4`);
  return text;
}

export function parseExclusion(text: string): string {
  return parseText(text).replace(/(?<=[^:])\/+$/, '');
}
