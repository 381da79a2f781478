import { constants, type Stats } from 'node:fs';
import { open, realpath, stat } from 'node:fs/promises';
import { dirname, resolve } from 'node:path';
import { Failure, UsageError } from '../diag/errors.ts';
import { isLate, Lane, SLOW_HOST_MS } from '../sys/deadline.ts';
import { beforeDiskRead, unlessMissing } from '../sys/files.ts';
import { type DecodedText, decodeText } from './decode.ts';
import { isSealedProjection, noteProjection } from './projected-files.ts';

export interface UserFileOptions {
  maxBytes?: number;
  /** For a file that decides what root does: refuse it if another user could change it. */
  trusted?: boolean;
  /** For a file that is other programs' too, and may hold any bytes in its comments. */
  anyBytes?: boolean;
}

const DEFAULT_MAX_BYTES = 1 << 20;
const STICKY = 0o1000;
const lane = new Lane(SLOW_HOST_MS);

/** A text file that a person wrote, with a deadline and a size limit. */
export async function readUserFile(path: string, options: UserFileOptions = {}): Promise<DecodedText> {
  return decodeText(await readUserBytes(path, options), path, options.anyBytes);
}

export async function readUserFileIfPresent(
  path: string,
  options: UserFileOptions = {},
): Promise<DecodedText | undefined> {
  return unlessMissing(readUserFile(path, options));
}

export function readUserBytes(path: string, options: UserFileOptions): Promise<Buffer> {
  return lane
    .run(() => read(path, options))
    .catch((error) => {
      // A slow disk is no mistake in the file, and a supervisor should try again.
      if (isLate(error)) throw new Failure(`cannot read ${path}`, error);
      throw error instanceof UsageError ? error : new UsageError(`cannot read ${path}`, { cause: error });
    });
}

async function read(path: string, { maxBytes = DEFAULT_MAX_BYTES, trusted }: UserFileOptions): Promise<Buffer> {
  beforeDiskRead();
  await noteProjection(dirname(resolve(path)));
  // Without O_NONBLOCK, opening a FIFO would wait for a writer.
  const file = await open(path, constants.O_RDONLY | constants.O_NONBLOCK);
  try {
    const stats = await file.stat();
    if (!stats.isFile()) throw new UsageError(`${path} is not a regular file`);
    if (stats.size > maxBytes) throw new UsageError(`${path} is larger than the limit of ${maxBytes >> 10} KiB`);
    if (trusted) await checkWriters(path, stats);
    return await file.readFile();
  } finally {
    await file.close();
  }
}

async function checkWriters(path: string, stats: Stats): Promise<void> {
  const check = (name: string, { uid, mode }: Stats, isFolder: boolean) => {
    const refuse = (why: string) => new UsageError(`refusing ${path}, which other users can write: ${why}`);
    if (uid !== 0 && uid !== process.geteuid?.()) throw refuse(`${name} belongs to uid ${uid}; chown it to root`);
    if (mode & 0o022 && !(isFolder && mode & STICKY)) throw refuse(`run chmod go-w ${name}`);
  };
  check(path, stats, false);
  // Whoever can write a folder on the way can put another file there.
  for (const start of new Set([resolve(path), await realpath(path)])) {
    for (let folder = dirname(start); folder !== '/'; folder = dirname(folder)) {
      if (!(await isSealedProjection(folder))) check(folder, await stat(folder), true);
    }
  }
}
