import { rm } from 'node:fs/promises';
import { describeError, UsageError } from '../diag/errors.ts';
import { shortDigest } from '../text/digest.ts';
import type { ShownAt } from './selectors.ts';
import type { InventorySource, Server } from './server.ts';
import { readStored, ssshPath, writeStored } from './store.ts';

/** By index; null where a filtered list showed none. */
type Shown = ([id: string, name: string] | null)[];
type Latest = Pick<InventorySource, 'scope' | 'description'>;

const shownPath = (scope: string) => ssshPath('shown', `${shortDigest(scope)}.json`);
const latestPath = () => ssshPath('shown', 'latest.json');

/** Call before printing a list: an index on the screen must never mean an earlier list's server. */
export async function rememberShown(
  { scope, description }: InventorySource,
  rows: [index: number, server: Server][],

  warn: (message: string) => void,
): Promise<void> {
  const before = readStored<Shown>(shownPath(scope), scope);
  const shown: Shown = [];
  for (const [index, { id, name }] of rows) shown[index] = [id, name];
  try {
    if (JSON.stringify(shown) !== JSON.stringify(before)) await writeStored(shownPath(scope), scope, shown);
    if (readStored<Latest>(latestPath(), '')?.scope !== scope)
      await writeStored(latestPath(), '', { scope, description });
  } catch (error) {
    // With the old record gone, indexes are refused, and the list is safe to show. If even that fails, it is not.
    await rm(ssshPath('shown'), { recursive: true, force: true }).catch(() => {});
    if (readStored(shownPath(scope), scope) || readStored(latestPath(), '')) throw error;
    warn(`${describeError(error)}; select by name, as these indexes will be refused`);
  }
}

/** `isNamed` if this run names its farm or inventory, and so says which list it means. */
export function recallShown({ scope, description }: InventorySource, isNamed: boolean): ShownAt {
  let shown: Shown | undefined;
  const load = () => {
    const latest = readStored<Latest>(latestPath(), '');
    if (!isNamed && latest && latest.scope !== scope) {
      throw new UsageError(
        `the last list was of ${latest.description}, not ${description}; run sssh list, or name the same farm or inventory again`,
      );
    }
    const found = readStored<Shown>(shownPath(scope), scope);
    if (!Array.isArray(found))
      throw new UsageError(
        `an index means a row of the last list, and ${description} has not been listed; run sssh list`,
      );
    return found;
  };
  return (index) => {
    shown ??= load();
    const [id, name] = shown[index] ?? [];
    return id === undefined || name === undefined ? undefined : { id, name };
  };
}
