import { Failure } from '../../diag/errors.ts';
import { Refused, type Sftp } from '../../ssh/sftp/client.ts';
import type { Attributes } from '../../ssh/sftp/packets.ts';
import { settleAll } from '../../sys/settle.ts';
import { shellQuote } from '../../text/shell-words.ts';
import type { LocalEntry } from './local-tree.ts';
import { ALL_BITS, FILE_BITS, mayUnlock, OWNER_WRITES } from './modes.ts';
import { overwrite } from './overwrite.ts';
import { beside, kindOf, shown } from './paths.ts';
import { makeTemporary } from './temporary.ts';
import type { Transfer } from './transfer.ts';
import { preserved, upload } from './upload.ts';

/** Linux's own limit (path_resolution(7)). */
const MAX_LINKS = 40;
const EXECUTES = 0o111;

/** Puts one file or link. With `isNew`, its folder has just been made, so there is nothing to look for. */
export async function putEntry(entry: LocalEntry, to: string, isNew: boolean, transfer: Transfer): Promise<void> {
  const { sftp } = transfer;
  const { linkTarget } = entry;
  transfer.checkGoingOn();
  const found = isNew ? undefined : await sftp.stat(to, { followsLink: false });
  const [path, old] = linkTarget === undefined ? await followLinks(sftp, to, found) : [to, found];
  if (old && !['file', 'link'].includes(kindOf(old.mode))) throw new Failure('what has that name is not a file');

  if (linkTarget !== undefined) await putLink(entry, linkTarget, path, transfer);
  else if (old) await putOver(entry, path, old, transfer);
  else await putNew(entry, path, transfer.preserves ? preserved(entry) : undefined, transfer);
  transfer.countFile();
}

/** Where a write to this path would go, even through a dangling link, and what is there. */
async function followLinks(sftp: Sftp, start: string, atStart: Attributes | undefined) {
  let [path, found] = [start, atStart];
  for (let count = 0; kindOf(found?.mode) === 'link'; count++) {
    if (count === MAX_LINKS) throw new Failure('its links lead in a circle');
    // The stat fails where the kernel would not follow the link, as under fs.protected_symlinks.
    const [target] = await settleAll([sftp.readLink(path), sftp.stat(path)]);
    path = target.startsWith('/') ? target : beside(path, target);
    found = await sftp.stat(path, { followsLink: false });
  }
  return [path, found] as const;
}

async function putLink(entry: LocalEntry, target: string, to: string, transfer: Transfer): Promise<void> {
  const [temporary] = await makeTemporary(entry, to, transfer, (path) => transfer.sftp.makeLink(target, path));
  await renameIntoPlace(temporary, to, transfer);
}

/** Without `exact` attributes, the server narrows the source's mode as for any new file. */
async function putNew(entry: LocalEntry, to: string, exact: Attributes | undefined, transfer: Transfer): Promise<void> {
  const { sftp } = transfer;
  const mode = exact ? 0o600 : entry.stats.mode & FILE_BITS;
  const [temporary, handle] = await makeTemporary(entry, to, transfer, (path) => sftp.create(path, mode));
  const filling = sftp.closing(handle, async () => {
    await upload(entry, handle, transfer);
    // A change of owner clears setuid, so it comes first (chown(2)).
    if (exact?.owner) await sftp.setAttributes(handle, { owner: exact.owner });
    if (exact) await sftp.setAttributes(handle, { mode: exact.mode, times: exact.times });
  });
  await renameIntoPlace(temporary, to, transfer, filling);
}

async function renameIntoPlace(
  temporary: string,
  to: string,
  transfer: Transfer,
  filling?: Promise<void>,
): Promise<void> {
  try {
    await filling;
    transfer.checkGoingOn();
    await transfer.sftp.rename(temporary, to);
  } catch (error) {
    await transfer.sftp.remove(temporary).catch(() => {});
    throw error;
  }
}

/** In place, since SFTP shows none of what a rename would lose: an ACL, a label, a hard link or a bind mount. */
async function putOver(entry: LocalEntry, path: string, old: Attributes, transfer: Transfer): Promise<void> {
  const { sftp } = transfer;
  const { mode = 0, size = 0 } = old;
  let handle: Buffer;
  try {
    handle = await openExisting(sftp, path, mode, mayUnlock(entry.stats.mode, mode));
  } catch (error) {
    // SFTP has no word for ETXTBSY.
    if (!(error instanceof Refused) || error.isDenial) throw error;
    if (mode & EXECUTES) return replaceProgram(entry, path, old, transfer);
    throw new Failure('the server does not open it, and does not say why (is its disk read-only?)');
  }
  await sftp.closing(handle, async () => {
    await overwrite(entry, { path, handle, size }, transfer);
    if (transfer.preserves) await sftp.setAttributes(handle, preserved(entry));
  });
}

/** For reading too, where that is allowed, so that a failed write can be undone. */
async function openExisting(sftp: Sftp, path: string, mode: number, unlocks: boolean): Promise<Buffer> {
  try {
    return await sftp.openToOverwrite(path, { reads: true });
  } catch (error) {
    if (!(error instanceof Refused && error.isDenial)) throw error;
  }
  if (!unlocks) return sftp.openToOverwrite(path);
  const setMode = (bits: number) => sftp.setAttributes(path, { mode: bits & ALL_BITS });
  const [, handle] = await settleAll(
    sftp.together(() => [setMode(mode | OWNER_WRITES), sftp.openToOverwrite(path), setMode(mode)] as const),
  );
  return handle;
}

/** A running program cannot be written to. A new file takes its place, unless that is known to lose something. */
async function replaceProgram(entry: LocalEntry, path: string, old: Attributes, transfer: Transfer): Promise<void> {
  const listing = await transfer.shell.run(`ls -ldn ${shellQuote(await transfer.sftp.realPath(path))}`);
  // -rwxr-xr-x+ 2 0 0 ...
  const [, aclSign, links = '1'] = /^-\S{9}(\S?) +(\d+) /.exec(listing?.said ?? '') ?? [];
  if (aclSign === '+' || links !== '1')
    throw new Failure('it is running, and a new file would lose its ACL or its hard links; stop it first');
  const kept = { owner: old.owner, mode: (old.mode ?? 0) & ALL_BITS };
  await putNew(entry, path, transfer.preserves ? { ...kept, ...preserved(entry) } : kept, transfer);
  await transfer.note(`${shown(path)} is running, so a new file with its owner has taken its place`);
}
