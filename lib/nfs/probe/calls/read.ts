import { constants } from 'node:fs';
import { access, open, stat, statfs } from 'node:fs/promises';
import { constants as osConstants } from 'node:os';
import { posix } from 'node:path';
import type { Findings, ProbeRequest, Step } from '../protocol.ts';
import { bytesOf, errnoOf, pastTheCache, TRANSFER_BYTES, unusedName } from './attempt.ts';
import { describeTop } from './top-folder.ts';

const { EACCES, ENOENT, ENOTDIR, EPERM, EROFS, ESTALE } = osConstants.errno;
/** After any other error the server has been given up on, and each further call would wait as long again. */
const WORTH_GOING_ON = [0, ESTALE, EACCES, EPERM];
/** NFS_SUPER_MAGIC, in linux/magic.h. */
const NFS_MAGIC = 0x6969;
/** Harmless, should something else have taken the file's place since the stat. */
const FILE_FLAGS = constants.O_NONBLOCK | constants.O_NOCTTY | constants.O_NOFOLLOW;

type Extras = Pick<ProbeRequest, 'connections' | 'triesOpening' | 'readsFile' | 'asksAccess' | 'describe'> & {
  onStep?(step: Step): void;
};

/** stat can answer from the cache, statfs misses a replaced directory, and opendir alone cannot tell why it failed. */
export async function probeByReading(rawPath: string, extras: Extras = {}): Promise<Findings> {
  const findings = await probeOnePath(rawPath, extras);
  const { stat, statfs, opendir } = findings.errnos;
  if (rawPath === '/') return findings;
  if (stat === ENOTDIR || Object.values(findings.errnos).includes(ENOENT)) {
    const { errnos, missing = rawPath } = await probeByReading(posix.dirname(rawPath));
    return { errnos, missing };
  }
  if (extras.asksAccess && stat === 0 && statfs === 0)
    findings.refusesWrites = [EACCES, EROFS].includes(await errnoOf(() => access(bytesOf(rawPath), constants.W_OK)));
  if (extras.describe && stat === 0 && statfs === 0 && opendir !== ESTALE) {
    extras.onStep?.('list');
    findings.top = await describeTop(extras.describe).catch(() => undefined);
  }
  if (![stat, statfs].includes(EACCES) || opendir === ESTALE) return findings;
  // When a client's last export goes, only the top of the mount says stale, and all below it is denied.
  const above = await probeByReading(posix.dirname(rawPath));
  return above.errnos.opendir === ESTALE ? above : findings;
}

async function probeOnePath(
  rawPath: string,
  { connections = 1, triesOpening, readsFile, onStep }: Extras,
): Promise<Findings> {
  const path = bytesOf(rawPath);
  const findings: Findings = { errnos: {} };
  const { errnos } = findings;
  const kind = { isFolder: true, isFile: false, isNfs: false };
  const measure = async () => {
    const { type, bsize, blocks, bavail, files, ffree } = await statfs(path);
    kind.isNfs = type === NFS_MAGIC;
    findings.space = { totalBytes: blocks * bsize, freeBytes: bavail * bsize, totalInodes: files, freeInodes: ffree };
  };
  errnos.stat = await errnoOf(async () => {
    const stats = await stat(path);
    Object.assign(kind, { isFolder: stats.isDirectory(), isFile: stats.isFile() });
  });
  if (!WORTH_GOING_ON.includes(errnos.stat)) return findings;
  // The kernel sends each call on the next connection (`nconnect` in nfs(5); net/sunrpc/xprtmultipath.c), so this tries them all.
  for (let turn = 0; turn < connections && !errnos.statfs; turn++) errnos.statfs = await errnoOf(measure);
  if (!WORTH_GOING_ON.includes(errnos.statfs ?? 0)) return findings;

  if (kind.isFile && readsFile) {
    onStep?.('read');
    errnos.read = await errnoOf(() => readStart(path));
  } else if (kind.isFile) {
    errnos.opendir = await errnoOf(() => openAndClose(path, FILE_FLAGS));
  } else if (kind.isFolder) {
    const errno = await errnoOf(() => openAndClose(path, constants.O_DIRECTORY));
    // Without an answer to stat, that it is a folder was a guess.
    if (errno !== ENOTDIR) errnos.opendir = errno;
  }
  // A soft mount that times out says ESTALE here too. Asking again shows whether the server is still there.
  if ([errnos.opendir, errnos.read].includes(ESTALE) && errnos.statfs === 0) errnos.statfs = await errnoOf(measure);
  if (triesOpening && kind.isNfs && kind.isFolder && errnos.opendir === 0) {
    // In its grace period a server holds back every open, even of a name that it does not have (RFC 8881,
    // section 8.4.2.1). Any answer will do.
    onStep?.('open');
    await openAndClose(bytesOf(posix.join(rawPath, unusedName())), constants.O_RDONLY).catch(() => {});
  }
  return findings;
}

async function openAndClose(path: Buffer, flags: number): Promise<void> {
  await (await open(path, flags)).close();
}

function readStart(path: Buffer): Promise<void> {
  return pastTheCache(async (flags) => {
    const file = await open(path, flags | FILE_FLAGS);
    await file.read(Buffer.allocUnsafe(TRANSFER_BYTES), 0, TRANSFER_BYTES, 0).finally(() => file.close());
  });
}
