import { describeProcesses, type ProcessInfo } from '../../proc/process-info.ts';
import { ifVisible } from '../../proc/procfs.ts';
import { identityKey, type ProcessIdentity, readIfRunning } from '../../proc/stat.ts';

const KEEP_MS = 60_000;

/** Spares a steady scan from reading command lines. Nothing is done on its word alone. */
export class ProcessCache {
  #entries = new Map<string, { info: ProcessInfo; readMs: number }>();

  /** Describes those that still run, and forgets all others. */
  async describe(identities: ProcessIdentity[], nowMs: number): Promise<ProcessInfo[]> {
    const entries = new Map<string, { info: ProcessInfo; readMs: number }>();
    const unknown: ProcessIdentity[] = [];
    for (const identity of identities) {
      const entry = this.#entries.get(identityKey(identity));
      // A changed name means that it has run another program.
      const isFresh =
        entry && nowMs - entry.readMs < KEEP_MS && ifVisible(() => readIfRunning(identity))?.name === entry.info.name;
      if (isFresh) entries.set(identityKey(identity), entry);
      else unknown.push(identity);
    }
    for (const info of await describeProcesses(unknown)) entries.set(identityKey(info), { info, readMs: nowMs });
    this.#entries = entries;
    return [...entries.values()].map(({ info }) => info);
  }

  forget(identity: ProcessIdentity): void {
    this.#entries.delete(identityKey(identity));
  }
}
