import { describeProcesses, type ProcessInfo } from '../../proc/process-info.ts';
import { ifVisible } from '../../proc/procfs.ts';
import { identityKey, type ProcessIdentity, readIfRunning } from '../../proc/stat.ts';

const MAX_KEEP_MS = 60_000;
/** The look-up of a name may only have been slow. */
const MAX_KEEP_UNNAMED_MS = 5000;

interface Entry {
  info: ProcessInfo;
  firstReadMs: number;
  readMs: number;
}

/** Spares a steady scan from reading command lines. Nothing is done on its word alone. */
export class ProcessCache {
  #entries = new Map<string, Entry>();

  /** Describes those that still run, and forgets all others. */
  async describe(identities: ProcessIdentity[], nowMs: number): Promise<ProcessInfo[]> {
    const entries = new Map<string, Entry>();
    const unknown: ProcessIdentity[] = [];
    for (const identity of identities) {
      const entry = this.#entries.get(identityKey(identity));
      const current = entry && ifFresh(entry, nowMs);
      if (current) entries.set(identityKey(identity), current);
      else unknown.push(identity);
    }
    for (const info of await describeProcesses(unknown)) {
      const firstReadMs = this.#entries.get(identityKey(info))?.firstReadMs ?? nowMs;
      entries.set(identityKey(info), { info, firstReadMs, readMs: nowMs });
    }
    this.#entries = entries;
    return [...entries.values()].map(({ info }) => info);
  }

  forget(identity: ProcessIdentity): void {
    this.#entries.delete(identityKey(identity));
  }
}

// A new process may yet exec, drop its user or set its title, so each answer is kept only as long as it has been known.
function ifFresh(entry: Entry, nowMs: number): Entry | undefined {
  const { info, firstReadMs, readMs } = entry;
  const maxKeepMs = info.isInUnnamedContainer ? MAX_KEEP_UNNAMED_MS : MAX_KEEP_MS;
  if (nowMs - readMs >= Math.min(maxKeepMs, readMs - firstReadMs)) return undefined;
  const stat = ifVisible(() => readIfRunning(info));
  return stat?.name === info.name ? { ...entry, info: { ...info, ...stat } } : undefined;
}
