import { describeError, Failure } from '../../diag/errors.ts';
import { Refused, type Sftp } from '../../ssh/sftp/client.ts';
import { settleAll } from '../../sys/settle.ts';
import { shellQuote } from '../../text/shell-words.ts';
import type { LocalEntry } from './local-tree.ts';
import { shown, temporaryBeside } from './paths.ts';
import type { Transfer } from './transfer.ts';
import { readWhole, upload } from './upload.ts';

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
async function inOneRequest(entry: LocalEntry, { handle, size }: Target, transfer: Transfer): Promise<void> {
  const { sftp } = transfer;
  await transfer.inChunks(0, async () => {
    const content = await readWhole(entry);
    // Only a file that grows can meet a full disk half-way.
    const old = size < content.length ? await readOld(sftp, handle, size) : undefined;
    transfer.checkGoingOn();
    try {
      await setContent(sftp, handle, content);
    } catch (error) {
      const isRestored = old && (await succeeds(setContent(sftp, handle, old)));
      throw isRestored || sftp.isBroken ? error : partlyWritten(error);
    }
    transfer.countBytes(content.length);
    return false;
  });
}

async function readOld(sftp: Sftp, handle: Buffer, size: number): Promise<Buffer | undefined> {
  const old = size === 0 ? Buffer.alloc(0) : await sftp.read(handle, 0, size).catch(() => undefined);
  return old?.length === size ? old : undefined;
}

function setContent(sftp: Sftp, handle: Buffer, content: Buffer): Promise<unknown> {
  const size = content.length;
  return settleAll(
    sftp.together(() => [size > 0 && sftp.write(handle, 0, content), sftp.setAttributes(handle, { size })]),
  );
}

async function fromUpload(entry: LocalEntry, target: Target, transfer: Transfer) {
  const { sftp, shell } = transfer;
  if (!sftp.canCopy && !(await shell.run('true'))) return 'impossible';
  const staged = await createNear(sftp, target.path);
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
async function createNear(sftp: Sftp, near: string): Promise<OpenFile | undefined> {
  for (const path of [near, './', '/tmp/'].map(temporaryBeside)) {
    try {
      return { path, handle: await sftp.create(path, 0o600, { reads: true }) };
    } catch (error) {
      if (!(error instanceof Refused)) throw error;
    }
  }
  return undefined;
}

async function copyBySftp(staged: OpenFile, target: Target, size: number, sftp: Sftp): Promise<'done' | 'failed'> {
  const cut = () => sftp.setAttributes(target.handle, { size });
  // The server drops what is queued when the connection ends, so nothing that matters waits behind the long step.
  // The last cut is for a file that another writer has made longer meanwhile.
  const requests = sftp.together(() => [size < target.size && cut(), sftp.copy(staged.handle, target.handle), cut()]);
  try {
    await settleAll(requests);
    return 'done';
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
    const isRestored = !isTouched && (await succeeds(sftp.setAttributes(handle, { size: target.size })));
    throw isRestored ? error : partlyWritten(error);
  }
  try {
    await upload(entry, handle, transfer, [0, overlap]);
    await sftp.setAttributes(handle, { size });
  } catch (error) {
    throw partlyWritten(error);
  }
}

function succeeds(work: Promise<unknown>): Promise<boolean> {
  return work.then(
    () => true,
    () => false,
  );
}

function partlyWritten(error: unknown): Failure {
  return new Failure(`${describeError(error)}; it may be partly written`);
}
