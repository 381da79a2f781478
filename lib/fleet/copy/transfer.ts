import { describeError, Failure } from '../../diag/errors.ts';
import type { Sftp } from '../../ssh/sftp/client.ts';
import type { RemoteShell } from './remote-shell.ts';

/** More would be no faster, and each may need room on the disk twice. */
const LARGE_FILES_AT_ONCE = 4;
/** A small file is all round trips. But each takes a descriptor or two, so the hosts share a number of them. */
const SMALL_FILES_AT_ONCE = { most: 64, onAllHosts: 256 };

/** One host's copy. */
export interface Transfer {
  sftp: Sftp;
  /** For the little that SFTP cannot do. It logs in on first use. */
  shell: RemoteShell;
  label: string;
  /** The same for every spelling of this login. */
  identity: string;
  /** Times and exact modes are copied. */
  preserves: boolean;
  /** How many small files, or folders, to work on at once. */
  width: number;
  /** Repeats `step`, which moves one chunk, until it returns false: side by side, for a file of about `size` bytes. */
  inChunks(size: number, step: () => Promise<boolean>): Promise<void>;
  /** Throws once the copy has been called off. */
  checkGoingOn(): void;
  /** For work on this machine that is finished even then, since half of it would do damage. */
  seeThrough(work: Promise<void>): Promise<void>;
  countBytes(count: number): void;
  countFile(): void;
  note(text: string): Promise<void> | void;
}

/** A failure after which nothing more is copied from this host. */
export class Hopeless extends Failure {}

/** What a copy has had to leave out. It goes on with the rest, and fails at its end. */
export class Misses {
  readonly #transfer: Transfer;
  #first = '';
  #count = 0;

  constructor(transfer: Transfer) {
    this.#transfer = transfer;
  }

  /** Undefined if the work has failed. It rejects only when the whole copy is over. */
  async survive<Result>(work: Promise<Result>): Promise<Result | undefined> {
    try {
      return await work;
    } catch (error) {
      if (error instanceof Hopeless || this.#transfer.sftp.isBroken) throw error;
      this.#transfer.checkGoingOn();
      await this.#add(describeError(error));
      return undefined;
    }
  }

  throwIfAny(): void {
    if (this.#count > 0) throw new Failure(this.#first + (this.#count > 1 ? `; and ${this.#count - 1} more` : ''));
  }

  /** The summary has room for one. If there are more, each gets a line. */
  async #add(reason: string): Promise<void> {
    const count = ++this.#count;
    if (count === 1) this.#first = reason;
    if (count === 2) await this.#transfer.note(this.#first);
    if (count >= 2) await this.#transfer.note(reason);
  }
}

/** Runs `width` workers until each returns false. After a failure none goes on, and all have ended when it is thrown. */
export async function inParallel(width: number, step: () => Promise<boolean>): Promise<void> {
  const failures: unknown[] = [];
  const work = async () => {
    try {
      while (failures.length === 0 && (await step()));
    } catch (error) {
      failures.push(error);
    }
  };
  await Promise.all(Array.from({ length: width }, work));
  if (failures.length > 0) throw failures[0];
}

export function eachInParallel<Item>(items: Item[], width: number, visit: (item: Item) => Promise<unknown>) {
  let next = 0;
  return inParallel(Math.min(width, items.length), async () => {
    if (next >= items.length) return false;
    await visit(items[next++] as Item);
    return true;
  });
}

export function widthFor(hostsAtOnce: number): number {
  const { most, onAllHosts } = SMALL_FILES_AT_ONCE;
  return Math.max(LARGE_FILES_AT_ONCE, Math.min(most, Math.floor(onAllHosts / hostsAtOnce)));
}

/** The small ones first. */
export async function eachFile<File>(
  files: File[],
  sizeOf: (file: File) => number,
  { sftp, width }: Transfer,
  copy: (file: File) => Promise<unknown>,
): Promise<void> {
  const small = files.filter((file) => sizeOf(file) <= sftp.chunkBytes);
  const large = files.filter((file) => sizeOf(file) > sftp.chunkBytes);
  await eachInParallel(small, width, copy);
  await eachInParallel(large, LARGE_FILES_AT_ONCE, copy);
}

/** Says what was being done when it failed. */
export async function doing<Result>(what: string, work: Promise<Result>): Promise<Result> {
  try {
    return await work;
  } catch (error) {
    throw new Failure(`cannot ${what}`, error);
  }
}
