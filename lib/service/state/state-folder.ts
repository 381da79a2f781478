import { open, readdir, readFile, rename, rm, stat } from 'node:fs/promises';
import { homedir } from 'node:os';
import { dirname, join } from 'node:path';
import { Failure } from '../../diag/errors.ts';
import { Lane } from '../../sys/deadline.ts';
import { tryToLock } from '../../sys/ffi/flock.ts';
import { beforeDiskRead, makePrivateFolder, replaceFile, unlessMissing } from '../../sys/files.ts';

const DISK_DEADLINE_MS = 2000;
const LOCK_WAIT_MS = 10_000;

/** Makes a file's new text from its old one. `setAside` first moves the old file to another name. */
export type Change = (text: string | undefined, setAside: (newName: string) => Promise<void>) => Promise<string>;

export function defaultStatePath(program: string): string {
  const [fromSystemd] = process.env.STATE_DIRECTORY?.split(':') ?? [];
  if (fromSystemd) return fromSystemd;
  if (process.geteuid?.() === 0) return `/var/lib/${program}`;
  return join(process.env.XDG_STATE_HOME || join(homedir(), '.local/state'), program);
}

/**
 * A daemon's private files. Every call has a deadline, because the disk may be what is wrong. A write or removal that
 * is late still happens when the disk answers.
 */
export class StateFolder {
  readonly path: string;
  readonly #lane = new Lane(DISK_DEADLINE_MS);

  constructor(path: string) {
    this.path = path;
  }

  /** Undefined if there is no such file. */
  read(name: string): Promise<string | undefined> {
    return this.#run('read', name, readIfPresent);
  }

  write(name: string, text: string): Promise<void> {
    return this.#run('write', name, async (path) => {
      await makePrivateFolder(dirname(path));
      await replaceFile(path, text);
    });
  }

  /** Reads and writes a file under a lock on the folder, which other daemons may share. */
  update(name: string, change: Change): Promise<void> {
    return this.#run('write', name, async (path) => {
      await makePrivateFolder(this.path);
      const folder = await open(this.path, 'r');
      try {
        await tryToLock(folder.fd, LOCK_WAIT_MS);
        const setAside = (newName: string) => rename(path, join(this.path, newName));
        await replaceFile(path, await change(await readIfPresent(path), setAside));
      } finally {
        await folder.close();
      }
    });
  }

  /** Sorted by name. A folder that does not exist is empty. */
  list(folder: string): Promise<{ name: string; bytes: number }[]> {
    return this.#run('list', folder, async (path) => {
      const names = ((await unlessMissing(readdir(path))) ?? []).sort();
      return Promise.all(
        names.map(async (name) => ({ name, bytes: (await unlessMissing(stat(join(path, name))))?.size ?? 0 })),
      );
    });
  }

  remove(name: string): Promise<void> {
    return this.#run('remove', name, (path) => rm(path, { force: true }));
  }

  rename(name: string, newName: string): Promise<void> {
    return this.#run('rename', name, (path) => rename(path, join(this.path, newName)));
  }

  async #run<Result>(verb: string, name: string, job: (path: string) => Promise<Result>): Promise<Result> {
    const path = join(this.path, name);
    const backlogKey = verb === 'write' || verb === 'remove' ? name : undefined;
    try {
      return await this.#lane.run(() => job(path), backlogKey);
    } catch (error) {
      const namesThePath = error instanceof Failure && error.message.includes(this.path);
      throw namesThePath ? error : new Failure(`cannot ${verb} ${path}`, error);
    }
  }
}

function readIfPresent(path: string): Promise<string | undefined> {
  beforeDiskRead();
  return unlessMissing(readFile(path, 'utf8'));
}
