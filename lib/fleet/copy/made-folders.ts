import { readdir, rm, stat } from 'node:fs/promises';
import { describeError } from '../../diag/errors.ts';
import { readStored, ssshPath, writeStored } from '../../inventory/store.ts';
import { shortDigest } from '../../text/digest.ts';
import { warn } from '../fleet.ts';

const KEPT_MS = 365 * 24 * 3_600_000;

/** The logins on which a put of one folder has made its destination. */
export class MadeFolders {
  readonly #scope: string;
  readonly #file: string;
  readonly #logins: Set<string>;
  #saving: Promise<void> | undefined;
  #isSaved = true;

  constructor(source: string, destination: string) {
    this.#scope = JSON.stringify([source, destination]);
    this.#file = ssshPath('made-folders', `${shortDigest(this.#scope)}.json`);
    this.#logins = new Set(this.#read());
  }

  has(identity: string): boolean {
    return this.#logins.has(shortDigest(identity));
  }

  /** Await it before making the folder, so that even a run that is killed is remembered. Hosts share one write. */
  add(identity: string): Promise<void> {
    this.#logins.add(shortDigest(identity));
    this.#isSaved = false;
    this.#saving = (this.#saving ?? forgetOldPuts()).then(() => this.#save());
    return this.#saving;
  }

  async #save(): Promise<void> {
    if (this.#isSaved) return;
    this.#isSaved = true;
    // The same put may be running on other hosts.
    const logins = new Set([...this.#read(), ...this.#logins]);
    await writeStored(this.#file, this.#scope, [...logins]).catch((error) =>
      warn(`${describeError(error)}; the same put again would copy into the new folder`),
    );
  }

  #read(): string[] {
    const stored = readStored<string[]>(this.#file, this.#scope);
    return Array.isArray(stored) ? stored : [];
  }
}

async function forgetOldPuts(): Promise<void> {
  for (const name of await readdir(ssshPath('made-folders')).catch(() => [])) {
    const file = ssshPath('made-folders', name);
    const found = await stat(file).catch(() => undefined);
    if (found && Date.now() - found.mtimeMs > KEPT_MS) await rm(file).catch(() => {});
  }
}
