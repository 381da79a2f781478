import { Refused } from '../../ssh/sftp/client.ts';
import { shortDigest } from '../../text/digest.ts';
import type { LocalEntry } from './local-tree.ts';
import { beside, nameOf, temporaryBeside } from './paths.ts';
import type { Transfer } from './transfer.ts';

/**
 * Makes something under a temporary name beside `near`. `make` must fail if the name is taken.
 * The same put uses the same name again, and so clears away what a lost connection has left.
 */
export async function makeTemporary<Made>(
  entry: LocalEntry,
  near: string,
  { sftp, identity }: Transfer,
  make: (path: string) => Promise<Made>,
): Promise<[path: string, made: Made]> {
  // Each login has names of its own, since several hosts may share the folder.
  const usual = beside(
    near,
    `.sssh-${shortDigest(JSON.stringify([identity, entry.relative, nameOf(entry.path)]))}.tmp`,
  );
  try {
    return [usual, await make(usual)];
  } catch (error) {
    if (!(error instanceof Refused) || error.isDenial) throw error;
  }
  // What cannot be removed is another user's.
  const path = await sftp.remove(usual).then(
    () => usual,
    () => temporaryBeside(near),
  );
  return [path, await make(path)];
}
