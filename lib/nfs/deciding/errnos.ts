import { constants } from 'node:os';
import { getSystemErrorMap } from 'node:util';

/** With those of Linux that Node has no names for, from asm-generic/errno.h. */
export const ERRNO = {
  ...constants.errno,
  ENOKEY: 126,
  EKEYEXPIRED: 127,
  EKEYREVOKED: 128,
  EKEYREJECTED: 129,
  /** The kernel's own (linux/errno.h), which `umount -f` lets out. */
  ERESTARTSYS: 512,
};

const WORDS = new Map([
  [ERRNO.ESTALE, 'stale file handle'],
  [ERRNO.EDQUOT, 'disk quota exceeded'],
  [ERRNO.ENOTCONN, 'its daemon or connection has gone'],
  [ERRNO.ENOLCK, 'no locks available'],
  [ERRNO.EILSEQ, 'other bytes came back than were written'],
  [ERRNO.ENOKEY, 'this user has no credentials'],
  [ERRNO.EKEYEXPIRED, 'the credentials have expired'],
  [ERRNO.EKEYREVOKED, 'the credentials were revoked'],
  [ERRNO.EKEYREJECTED, 'the credentials were rejected'],
  [ERRNO.ERESTARTSYS, 'interrupted by a forced unmount'],
]);
let systemWords: Map<number, [string, string]> | undefined;

export function describeErrno(errno: number): string {
  systemWords ??= getSystemErrorMap();
  return WORDS.get(errno) ?? systemWords.get(-errno)?.[1] ?? `an error that has no name here (number ${errno})`;
}
