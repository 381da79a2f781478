import { type FileHandle, open, stat } from 'node:fs/promises';
import { posix } from 'node:path';
import { describeError, errorCode, systemError } from '../../../diag/errors.ts';
import { readProcFile } from '../../../proc/procfs.ts';
import { libcFunction } from '../../../sys/ffi/libc.ts';
import type { Findings, Step } from '../protocol.ts';
import { bytesOf, errnoOf, pastTheCache, TRANSFER_BYTES } from './attempt.ts';
import { createNameless, isSweepDue, sweep } from './litter.ts';

// Both from asm-generic/fcntl.h.
const O_PATH = 0o10000000;
const LOCK_EX_NB = 2 | 4;
const flock = libcFunction('int flock(int fd, int operation)');

/** Writes a file, reads it back and locks it. The first step that fails ends the test. */
export async function probeByWriting(
  rawPath: string,
  mountId: number | undefined,
  onStep: (step: Step) => void,
): Promise<Findings> {
  const findings: Findings = { errnos: {} };
  const succeeds = async (step: Step, call: () => Promise<unknown>) => {
    onStep(step);
    findings.errnos[step] = await errnoOf(call);
    return findings.errnos[step] === 0;
  };
  const data = Buffer.from(crypto.getRandomValues(new Uint8Array(TRANSFER_BYTES)));
  const test = async (flags: number) => {
    let folder: FileHandle | undefined;
    let file: FileHandle | undefined;
    try {
      await succeeds('create', async () => {
        folder = await openFolder(rawPath);
        if (isOnMount(folder, mountId)) file = await createNameless(pathOf(folder), rawPath, flags);
        else findings.note = 'the mount changed meanwhile, so it was not written to';
      });
      if (folder && file) await exercise(file, folder);
    } finally {
      await file?.close().catch(() => {});
      await folder?.close().catch(() => {});
    }
    const invalid = systemError('EINVAL', 'write');
    if (flags && Object.values(findings.errnos).includes(-(invalid.errno ?? 0))) throw invalid;
  };
  const lock = (file: FileHandle) =>
    flock.inBackground(file.fd, LOCK_EX_NB).catch((error) => {
      if (error.errno && !['ENOSYS', 'ENOTSUP', 'EOPNOTSUPP'].includes(errorCode(error) ?? '')) throw error;
      findings.note = `locks were not tested: ${describeError(error)}`;
    });
  const exercise = async (file: FileHandle, folder: FileHandle) => {
    if (!(await succeeds('write', () => file.writeFile(data).then(() => file.sync())))) return;
    if (!(await succeeds('read back', () => readBack(file, data)))) return;
    if (!(await succeeds('lock', () => lock(file))) || !isSweepDue(rawPath)) return;
    onStep('list');
    await sweep(pathOf(folder), file).catch(() => {});
  };
  await pastTheCache(test);
  return findings;
}

async function openFolder(rawPath: string): Promise<FileHandle> {
  const isFolder = (await stat(bytesOf(rawPath))).isDirectory();
  return open(bytesOf(isFolder ? rawPath : posix.dirname(rawPath)), O_PATH);
}

/** The mount may have gone, or a container may have put a link in the way. */
function isOnMount(folder: FileHandle, mountId: number | undefined): boolean {
  return readProcFile(`self/fdinfo/${folder.fd}`).includes(`mnt_id:\t${mountId}\n`);
}

function pathOf(folder: FileHandle): string {
  return `/proc/self/fd/${folder.fd}`;
}

async function readBack(file: FileHandle, data: Buffer): Promise<void> {
  const { buffer, bytesRead } = await file.read(Buffer.alloc(data.length), 0, data.length, 0);
  if (!buffer.subarray(0, bytesRead).equals(data)) throw systemError('EILSEQ', 'read');
}
