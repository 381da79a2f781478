import { resolve } from 'node:path';
import { Failure } from '../../diag/errors.ts';
import { foldNames } from '../../inventory/ranges.ts';
import type { Sftp } from '../../ssh/sftp/client.ts';
import { listSome } from '../../text/printable.ts';
import { warn } from '../fleet.ts';
import { withUsersHome } from './home.ts';
import type { LocalEntry } from './local-tree.ts';
import { MadeFolders } from './made-folders.ts';
import { FILE_BITS, UNFINISHED } from './modes.ts';
import { inside, kindOf, nameOf, onDisk, shown } from './paths.ts';
import { doing, type Transfer } from './transfer.ts';

/** What the last operand of put means on each host: a folder to copy into, or the name of the copy. */
export class Destination {
  readonly #trees: LocalEntry[][];
  readonly #path: string;
  /** Only where one folder is copied, which can make the destination a folder, and so change what it means. */
  readonly #made: MadeFolders | undefined;
  readonly #hosts = { into: [] as string[], as: [] as string[] };

  constructor(trees: LocalEntry[][], path: string) {
    this.#trees = trees;
    this.#path = path;
    const top = trees.length === 1 ? trees[0]?.[0] : undefined;
    if (top && kindOf(top.stats.mode) === 'folder')
      this.#made = new MadeFolders(resolve(onDisk(top.path).toString()), path.replace(/^(\.\/+)+|\/+$/g, ''));
  }

  /** Where the top of each tree goes. As with cp, except that a put which made the folder does not then copy into it. */
  async topsOn(transfer: Transfer): Promise<string[]> {
    const path = await withUsersHome(transfer.sftp, this.#path);
    const found = await doing(`look at ${shown(path)}`, transfer.sftp.stat(path));
    const isFolder = kindOf(found?.mode) === 'folder';
    if (!isFolder && !this.#made && (this.#trees.length > 1 || path.endsWith('/')))
      throw new Failure(`there is no folder ${shown(path)}`);
    if (!found) await this.#made?.add(transfer.identity);
    const goesInto = isFolder && !(await this.#isOurCopy(path, found?.mode ?? 0, transfer));
    this.#hosts[goesInto ? 'into' : 'as'].push(transfer.label);
    return this.#trees.map(([top]) => (goesInto ? inside(path, nameOf(top?.path ?? '')) : path));
  }

  warnIfUneven(): void {
    const { into, as } = this.#hosts;
    const name = nameOf(this.#trees[0]?.[0]?.path ?? '');
    if (into.length === 0 || as.length === 0 || name === '') return;
    const [within, itself] = [into, as].map((hosts) => listSome(foldNames(hosts), 10));
    warn(
      `the copy is ${shown(inside(this.#path, name))} on ${within}, which had that folder, but ${shown(this.#path)} on ${itself}`,
    );
  }

  /** Someone may have removed our folder since, and made another. */
  async #isOurCopy(path: string, mode: number, { identity, sftp }: Transfer): Promise<boolean> {
    if (!this.#made?.has(identity)) return false;
    if ((mode & FILE_BITS) === UNFINISHED) return true;
    const names = new Set(this.#trees[0]?.map(({ relative }) => relative).filter((name) => /^[^/]+$/.test(name)));
    return names.size === 0 || doing(`list ${shown(path)}`, holdsAny(sftp, path, names));
  }
}

async function holdsAny(sftp: Sftp, folder: string, names: Set<string>): Promise<boolean> {
  for await (const page of sftp.list(folder)) if (page.some(({ name }) => names.has(name))) return true;
  return false;
}
