import { describeError, Failure } from '../../diag/errors.ts';
import { Refused, type Sftp } from '../../ssh/sftp/client.ts';
import { settleAll } from '../../sys/settle.ts';
import { shellQuote } from '../../text/shell-words.ts';
import type { LocalEntry } from './local-tree.ts';
import { shown } from './paths.ts';
import { makeTemporary } from './temporary.ts';
import type { Transfer } from './transfer.ts';
import { readSmall, upload } from './upload.ts';

/** The shell does not see the upload, as where SFTP has a chroot. */
const NOT_SEEN = 99;

interface OpenFile {
  path: string;
  handle: Buffer;
}

interface Target extends OpenFile {
  /** Before the copy. */
  size: number;
}

/** Gives a file new content. The server has all of that before the file is touched, and then needs us no more. */
export async function overwrite(entry: LocalEntry, target: Target, transfer: Transfer): Promise<void> {
  if (entry.stats.size <= transfer.sftp.chunkBytes) return inOneRequest(entry, target, transfer);
  const outcome = await fromUpload(entry, target, transfer);
  if (outcome === 'done') return;
  await transfer.note(`writing straight into ${shown(target.path)}, since the server cannot copy it from an upload`);
  // The upload is gone by now, and its room may be what the server lacked.
  await straight(entry, target, outcome === 'failed', transfer);
}

/** A server acts only on a request that has arrived whole. */
async function inOneRequest(entry: LocalEntry, target: Target, transfer: Transfer): Promise<void> {
  const { sftp } = transfer;
  let isCut = false;
  await transfer.inChunks(0, async () => {
    const content = readSmall(entry);
    // Only a file that grows can meet a full disk half-way.
    const old = target.size < content.length ? await readOld(sftp, target.handle, target.size) : undefined;
    transfer.checkGoingOn();
    try {
      isCut = await setContent(sftp, target.handle, content);
    } catch (error) {
      const isRestored = old && (await setContent(sftp, target.handle, old).catch(() => false));
      throw isRestored || sftp.isBroken ? error : partlyWritten(error);
    }
    transfer.countBytes(content.length);
    return false;
  });
  if (!isCut) await withoutCutting(entry, target, transfer);
}

async function readOld(sftp: Sftp, handle: Buffer, size: number): Promise<Buffer | undefined> {
  const old = size === 0 ? Buffer.alloc(0) : await sftp.read(handle, 0, size).catch(() => undefined);
  return old?.length === size ? old : undefined;
}

/** False if the server would not cut the file to that length. */
async function setContent(sftp: Sftp, handle: Buffer, content: Buffer): Promise<boolean> {
  const size = content.length;
  const [, isCut] = await settleAll(
    sftp.together(() => [size > 0 && sftp.write(handle, 0, content), cut(sftp, handle, size)] as const),
  );
  return isCut;
}

async function fromUpload(entry: LocalEntry, target: Target, transfer: Transfer) {
  const { sftp, shell } = transfer;
  if (!sftp.canCopy && !(await shell.run('true'))) return 'impossible';
  const staged = await createNear(entry, target.path, transfer);
  if (!staged) return 'impossible';
  const remove = () => sftp.remove(staged.path).catch(() => {});
  try {
    // Without a name, it can neither be swapped nor be left behind.
    await settleAll([sftp.canCopy && remove(), upload(entry, staged.handle, transfer)]);
    const growth = entry.stats.size - target.size;
    if (growth > 0 && growth > ((await sftp.freeBytes(target.handle)) ?? growth))
      throw new Failure('its disk is too full to hold both the upload and the new content');
    transfer.checkGoingOn();
    return await (sftp.canCopy
      ? copyBySftp(staged, target, entry.stats.size, sftp)
      : copyByShell(staged, target, transfer));
  } finally {
    await Promise.allSettled([sftp.close(staged.handle), !sftp.canCopy && remove()]);
  }
}

/** A private file: beside this one if its folder may be written, and else in the home folder or /tmp. */
async function createNear(entry: LocalEntry, near: string, transfer: Transfer): Promise<OpenFile | undefined> {
  const create = (path: string) => transfer.sftp.create(path, 0o600, { reads: true });
  for (const place of [near, './', '/tmp/']) {
    try {
      const [path, handle] = await makeTemporary(entry, place, transfer, create);
      return { path, handle };
    } catch (error) {
      if (!(error instanceof Refused)) throw error;
    }
  }
  return undefined;
}

async function copyBySftp(staged: OpenFile, target: Target, size: number, sftp: Sftp): Promise<'done' | 'failed'> {
  // The server drops what is queued when the connection ends, so nothing that matters waits behind the long step.
  // The last cut is for a file that another writer has made longer meanwhile.
  const requests = sftp.together(() => [
    size >= target.size || cut(sftp, target.handle, size),
    sftp.copy(staged.handle, target.handle),
    cut(sftp, target.handle, size),
  ]);
  try {
    const [fits] = await settleAll(requests);
    return fits ? 'done' : 'failed';
  } catch (error) {
    if (sftp.isBroken) throw error;
    return 'failed';
  }
}

async function copyByShell(staged: OpenFile, target: Target, { sftp, shell }: Transfer) {
  const [from, to] = (await settleAll([sftp.realPath(staged.path), sftp.realPath(target.path)])).map(shellQuote);
  const result = await shell.run(
    `trap '' HUP PIPE; [ -f ${from} ] && [ -w ${to} ] || exit ${NOT_SEEN}; cat <${from} >${to} && rm -f ${from}`,
  );
  // It may still be at work, so the file is left to it.
  if (!result) throw new Failure('the connection was lost');
  if (result.status === NOT_SEEN) return 'impossible';
  return result.status === 0 ? 'done' : 'failed';
}

/** As scp does. What the file grows by goes first, so that a full disk shows while the old content is still whole. */
async function straight(entry: LocalEntry, target: Target, isTouched: boolean, transfer: Transfer): Promise<void> {
  const { sftp } = transfer;
  const { handle } = target;
  const { size } = entry.stats;
  const overlap = Math.min(size, target.size);
  try {
    await upload(entry, handle, transfer, [overlap, size]);
  } catch (error) {
    const isRestored = !isTouched && (await cut(sftp, handle, target.size));
    throw isRestored ? error : partlyWritten(error);
  }
  await upload(entry, handle, transfer, [0, overlap]).catch((error) => Promise.reject(partlyWritten(error)));
  if (!(await cut(sftp, handle, size))) await withoutCutting(entry, target, transfer);
}

/** Some servers refuse to set any attribute, the size too. There a file gets shorter only by being emptied. */
async function withoutCutting(entry: LocalEntry, target: Target, transfer: Transfer): Promise<void> {
  if (entry.stats.size >= target.size) return;
  try {
    const handle = await transfer.sftp.openEmptied(target.path);
    await transfer.sftp.closing(handle, () => upload(entry, handle, transfer));
  } catch (error) {
    throw partlyWritten(error);
  }
}

function cut(sftp: Sftp, handle: Buffer, size: number): Promise<boolean> {
  return sftp.setAttributes(handle, { size }).then(
    () => true,
    () => false,
  );
}

function partlyWritten(error: unknown): Failure {
  return new Failure(`${describeError(error)}; it may be partly written`);
}
