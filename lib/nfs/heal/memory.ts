import { describeError, Failure } from '../../diag/errors.ts';
import { channel } from '../../diag/log/channel.ts';
import type { StateFolder } from '../../service/state/state-folder.ts';
import { isLate } from '../../sys/deadline.ts';
import { isAlike, isLikeness, type Likeness } from './likeness.ts';

const log = channel('nfs.heal');
const FILE = 'mounts.json';
const VERSION = 1;
/** Besides those that are mounted now. Kubernetes never uses a mount point twice. */
const MAX_FORMER_MOUNTS = 1000;

export interface Entry {
  path: string;
  source: string;
  likeness: Likeness;
}

/** What each mount looked like when it was last healthy. Without a usable folder it warns, and holds for this run. */
export class MountMemory {
  readonly #folder: StateFolder;
  /** By mount point, the longest unchanged first. */
  #entries = new Map<string, Entry>();
  readonly #unsaved = new Set<string>();
  #loading: Promise<void> | undefined;
  #saving: Promise<void> | undefined;
  #hasRead = false;
  #wasLate = false;
  #hasWarned = false;

  constructor(folder: StateFolder) {
    this.#folder = folder;
  }

  load(): Promise<void> {
    this.#loading ??= this.#attempt(async () => {
      const setAside = (newName: string) => this.#folder.rename(FILE, newName);
      await this.#merge(await this.#folder.read(FILE), setAside);
    });
    return this.#loading;
  }

  /** The disk has yet to answer. Until it does, that nothing is recalled means nothing. */
  get isAwaited(): boolean {
    return this.#wasLate && !this.#hasRead;
  }

  /** By the path alone: what was healthy there is what programs expect, however its source is spelt. */
  recall(path: string): Entry | undefined {
    return this.#entries.get(path);
  }

  /** Writes in the background, and only when something has changed. */
  note(healthy: Entry[]): void {
    for (const { path, source, likeness } of healthy) {
      const known = this.recall(path);
      if (known?.source === source && isAlike(known.likeness, likeness)) continue;
      this.#entries.delete(path);
      this.#entries.set(path, { path, source, likeness });
      this.#unsaved.add(path);
    }
    if (this.#unsaved.size === 0 && !this.isAwaited) return;
    const current = new Set(healthy.map(({ path }) => path));
    this.#saving ??= this.#attempt(() => this.#save(current)).finally(() => {
      this.#saving = undefined;
    });
  }

  async close(): Promise<void> {
    await this.#saving;
  }

  /** The file is read again, since a second daemon may share the folder. All this happens even if the disk is late. */
  async #save(current: Set<string>): Promise<void> {
    let written = new Map<string, Entry>();
    await this.#folder.update(FILE, async (text, setAside) => {
      await this.#merge(text, setAside);
      const former = [...this.#entries.keys()].filter((path) => !current.has(path));
      for (const path of former.slice(0, -MAX_FORMER_MOUNTS)) this.#entries.delete(path);
      written = new Map(this.#entries);
      return `${JSON.stringify({ version: VERSION, mounts: [...written.values()] })}\n`;
    });
    for (const path of this.#unsaved) if (written.get(path) === this.#entries.get(path)) this.#unsaved.delete(path);
  }

  async #merge(text: string | undefined, setAside: (newName: string) => Promise<void>): Promise<void> {
    const stored = text === undefined ? [] : parseMemory(text, `${this.#folder.path}/${FILE}`);
    if (!stored) {
      await setAside(`${FILE}.damaged`);
      log.warning(`${this.#folder.path}/${FILE} is damaged; it is now ${FILE}.damaged, and mounts are learnt afresh`);
    }
    // What was seen while the file could not be read was compared with nothing, and must not replace it.
    if (!this.#hasRead) for (const { path } of stored ?? []) this.#unsaved.delete(path);
    this.#hasRead = true;
    const ours = [...this.#entries].filter(([path]) => !stored?.length || this.#unsaved.has(path));
    const theirs = (stored ?? []).filter(({ path }) => !this.#unsaved.has(path));
    this.#entries = new Map([...theirs.map((entry) => [entry.path, entry] as const), ...ours]);
  }

  async #attempt(work: () => Promise<void>): Promise<void> {
    try {
      await work();
    } catch (error) {
      this.#wasLate = isLate(error);
      const loss = this.#wasLate
        ? 'going on, and what the mounts look like will be read and stored when the disk answers'
        : 'going on, but a restart will forget what the mounts look like (see --state-dir)';
      if (!this.#hasWarned) log.warning(`${describeError(error)}; ${loss}`, { event: 'state-failed' });
      this.#hasWarned = true;
    }
  }
}

/** Undefined if it is damaged. */
function parseMemory(text: string, path: string): Entry[] | undefined {
  let file: { version?: number; mounts?: Partial<Entry>[] } | null;
  try {
    file = JSON.parse(text);
  } catch {
    return undefined;
  }
  if ((file?.version ?? 0) > VERSION) throw new Failure(`${path} is from a newer release and is left as it is`);
  const isWhole = (entry?: Partial<Entry>): entry is Entry =>
    typeof entry?.path === 'string' && typeof entry.source === 'string' && isLikeness(entry.likeness);
  return Array.isArray(file?.mounts) && file.mounts.every(isWhole) ? file.mounts : undefined;
}
