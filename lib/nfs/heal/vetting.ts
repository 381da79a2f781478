import { describeError } from '../../diag/errors.ts';
import { channel } from '../../diag/log/channel.ts';
import { readNfsVolumes } from '../../proc/mounts/nfs-volumes.ts';
import type { StateFolder } from '../../service/state/state-folder.ts';
import { isLate } from '../../sys/deadline.ts';
import { keepKeys } from '../../text/collections.ts';
import { shellQuote } from '../../text/shell-words.ts';
import { MountTable } from '../reading/mount-table.ts';
import { parseSource } from '../reading/sources.ts';
import type { Row } from '../reporting/rows.ts';
import { joinNotes, SEVERITY } from '../status.ts';
import { findOtherDisk, type Likeness, objectionTo } from './likeness.ts';
import { type Entry, MountMemory } from './memory.ts';
import { Refusals } from './refusals.ts';

const log = channel('nfs.heal');

/** A mount that answers, as a check saw it. */
interface SeenMount extends Entry {
  row: Row;
}

/** Tells the right disk from the wrong one, such as the bare folder beneath one that the server has lost. */
export class Vetting {
  readonly #memory: MountMemory;
  readonly #refusals: Refusals;
  readonly #acceptCommand: string;
  #healthy = new Set<string>();
  /** Mounts that were found on a bare folder. What programs write there does not make it the right disk. */
  readonly #bare = new Set<string>();
  readonly #unforgotten = new Set<string>();
  #forgetting: Promise<void> | undefined;

  /** `acceptCommand` is what the operator runs, before the path, to overrule a refusal. */
  constructor(folder: StateFolder, acceptCommand: string) {
    this.#memory = new MountMemory(folder);
    this.#refusals = new Refusals(folder);
    this.#acceptCommand = acceptCommand;
  }

  load(): Promise<void> {
    return this.#memory.load();
  }

  /** Remembers the healthy mounts, and marks the rows of those that show another disk than they used to. */
  async learn(rows: Row[]): Promise<void> {
    // The wrong disk would pass for healthy. Noting nothing asks for the memory again.
    if (this.#memory.isAwaited) return this.#memory.note([]);
    const healthy: SeenMount[] = [];
    for (const seen of mountsSeenIn(rows)) {
      const objection = this.#objectionTo(seen);
      if (!objection || (await this.#isAccepted(seen.path, seen.likeness))) healthy.push(seen);
      else await this.#denounce(seen, objection);
    }
    this.#memory.note(healthy);
    const paths = new Set(healthy.map(({ path }) => path));
    for (const path of paths) if (!this.#healthy.has(path)) this.#unforgotten.add(path);
    this.#healthy = paths;
    keepKeys(this.#bare, (path) => !paths.has(path));
    this.#forgetRefusals();
  }

  /** Why the trial mount must not go on this path, and what to do. Undefined if it may. */
  async vet(path: string, source: string, likeness: Likeness): Promise<string | undefined> {
    if (this.#memory.isAwaited) return 'what it looked like when it was healthy is still being read from the disk';
    const objection = objectionTo(likeness, this.#memory.recall(path)?.likeness);
    if (!objection || (await this.#isAccepted(path, likeness))) return undefined;
    const accept = `run ${this.#acceptCommand} ${shellQuote(path)}`;
    const remedy = await this.#refusals.refuse({ path, source, objection, likeness }).then(
      () => accept,
      (error) => (isLate(error) ? accept : `mount it by hand (${describeError(error)})`),
    );
    return `a new mount of ${source} ${objection}. Check that the server's disk is mounted; if the export is right as it is, ${remedy}`;
  }

  async close(): Promise<void> {
    await Promise.all([this.#memory.close(), this.#forgetting]);
  }

  #objectionTo({ path, source, likeness }: SeenMount): string | undefined {
    const known = this.#memory.recall(path);
    const spell = (text: string) => JSON.stringify(parseSource(text) ?? text);
    // Whoever mounts another export there means to.
    return known && spell(known.source) === spell(source) ? findOtherDisk(likeness, known.likeness) : undefined;
  }

  async #isAccepted(path: string, likeness: Likeness): Promise<boolean> {
    const accepted = await this.#refusals.accepted(path).catch(() => undefined);
    return accepted?.likeness.inode === likeness.inode && !objectionTo(likeness, accepted.likeness);
  }

  /** Only an empty one is surely wrong. One with files may be a share that has moved to a new disk. */
  async #denounce(seen: SeenMount, objection: string): Promise<void> {
    const { row, path, likeness } = seen;
    const firstSeen = await this.#noteRefusal(seen, objection).catch((error) => {
      log.debug(describeError(error));
      return likeness;
    });
    if (firstSeen.hasContent === false && this.#memory.recall(path)?.likeness.hasContent) this.#bare.add(path);

    const advice = `check that the server's disk is mounted, and run exportfs -f there; if the export is right as it is, run ${this.#acceptCommand} ${shellQuote(path)}`;
    const { report } = row;
    if (this.#bare.has(path)) {
      const detail = joinNotes(`it ${objection}, and the files that it had are not there`, report.detail);
      Object.assign(report, { status: 'mismatch', detail, hint: advice });
    } else {
      row.cautions = [...(row.cautions ?? []), `it ${objection}: ${advice}`];
    }
  }

  /** Gives what this disk looked like when it was first refused. A note that cannot be read is not overwritten. */
  async #noteRefusal({ path, source, likeness }: SeenMount, objection: string): Promise<Likeness> {
    const earlier = await this.#refusals.refused(path);
    if (earlier?.isMounted && !findOtherDisk(likeness, earlier.likeness)) return earlier.likeness;
    await this.#refusals.refuse({ path, source, objection, likeness, isMounted: true });
    return likeness;
  }

  /** In the background, and again at the next check if the folder did not answer. */
  #forgetRefusals(): void {
    keepKeys(this.#unforgotten, (path) => this.#healthy.has(path));
    if (this.#forgetting || this.#unforgotten.size === 0) return;
    const paths = new Set(this.#unforgotten);
    this.#forgetting = this.#refusals
      .forget([...paths])
      .then(() => keepKeys(this.#unforgotten, (path) => !paths.has(path)))
      .catch((error) => log.debug(describeError(error)))
      .finally(() => {
        this.#forgetting = undefined;
      });
  }
}

/** Without the kernel's own submounts: a snapshot's name passes from one file system to the next. */
function mountsSeenIn(rows: Row[]): SeenMount[] {
  const seen = rows.filter(({ report, top }) => top && SEVERITY[report.status] < 2 && report.status !== 'mismatch');
  if (seen.length === 0) return [];
  const table = MountTable.read();
  const fsids = new Map(readNfsVolumes().map(({ device, fsid }) => [device, fsid]));
  return seen.flatMap((row) => {
    if (!row.place || !row.top || table.isSubmount(row.place.mount)) return [];
    const { path, source, device } = row.place.mount;
    return [{ row, path, source, likeness: { ...row.top, fsid: fsids.get(device) } }];
  });
}
