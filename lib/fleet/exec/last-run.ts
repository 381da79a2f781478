import { rm } from 'node:fs/promises';
import { describeError, UsageError } from '../../diag/errors.ts';
import type { InventorySource } from '../../inventory/server.ts';
import { readStored, ssshPath, writeStored } from '../../inventory/store.ts';
import { warn } from '../fleet.ts';

/** Server ids. The command is not kept, since it may hold a secret. */
export interface LastRun {
  failed: string[];
  skipped: string[];
}

const path = () => ssshPath('last-run.json');

export function readLastRun({ scope, description }: InventorySource): LastRun {
  const run = readStored<LastRun>(path(), scope);
  if (!run)
    throw new UsageError(
      `the last run was not on ${description}, or did not finish; give the same --inventory, --profile or -f again, or name the servers`,
    );
  return run;
}

/** What a run that took up only some of these servers leaves open. */
export function without({ failed, skipped }: LastRun, taken: Set<string>): LastRun {
  return { failed: failed.filter((id) => !taken.has(id)), skipped: skipped.filter((id) => !taken.has(id)) };
}

/** Call before a run, so that if it dies, an older run's failures do not pass for its own. */
export async function forgetLastRun(): Promise<void> {
  await rm(path(), { force: true }).catch(() => {});
}

export async function saveLastRun({ scope }: InventorySource, run: LastRun): Promise<void> {
  await writeStored(path(), scope, run).catch((error) =>
    warn(`${describeError(error)}; --failed will not know of this run`),
  );
}
