import type { StateFolder } from '../../service/state/state-folder.ts';
import { shortDigest } from '../../text/digest.ts';
import { isLikeness, type Likeness } from './likeness.ts';

const VERSION = 1;

/** A mount that did not look right. */
export interface Refusal {
  path: string;
  source: string;
  objection: string;
  likeness: Likeness;
  /** It was no trial, but is what programs are using. */
  isMounted?: boolean;
}

type Verdict = 'refused' | 'accepted';

/** How the daemon and `nfscheck accept` talk: a file for each mount, which accepting renames. */
export class Refusals {
  readonly #folder: StateFolder;

  constructor(folder: StateFolder) {
    this.#folder = folder;
  }

  refuse(refusal: Refusal): Promise<void> {
    return this.#folder.write(fileOf(refusal.path, 'refused'), `${JSON.stringify({ version: VERSION, ...refusal })}\n`);
  }

  /** Undefined if nothing has been refused there. It accepts that trial mount, and not whatever a later one shows. */
  async accept(path: string): Promise<Refusal | undefined> {
    if (await this.#read(path, 'refused')) await this.#folder.rename(fileOf(path, 'refused'), fileOf(path, 'accepted'));
    return this.accepted(path);
  }

  refused(path: string): Promise<Refusal | undefined> {
    return this.#read(path, 'refused');
  }

  accepted(path: string): Promise<Refusal | undefined> {
    return this.#read(path, 'accepted');
  }

  /** Once a mount is healthy, a yes to its last outage must not hold for the next. */
  async forget(paths: string[]): Promise<void> {
    const stale = new Set(paths.flatMap((path) => [fileOf(path, 'refused'), fileOf(path, 'accepted')]));
    for (const { name } of await this.#folder.list('trials')) {
      if (stale.has(`trials/${name}`)) await this.#folder.remove(`trials/${name}`);
    }
  }

  async #read(path: string, verdict: Verdict): Promise<Refusal | undefined> {
    const text = await this.#folder.read(fileOf(path, verdict));
    try {
      const file = JSON.parse(text ?? '');
      return file.version === VERSION && file.path === path && isLikeness(file.likeness) ? file : undefined;
    } catch {
      return undefined;
    }
  }
}

function fileOf(path: string, verdict: Verdict): string {
  return `trials/${shortDigest(path)}.${verdict}.json`;
}
