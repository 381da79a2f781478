import { describeError } from '../../diag/errors.ts';
import { selectWithPs } from '../../proc/ps.ts';
import type { Rule } from '../rule.ts';

/** The pids that a rule's `ps` filter selects, or why ps could not say. */
export type PsSelection = { pids: Set<number> } | { failure: string };

/** Undefined for a rule without that filter. */
export async function askPs({ match }: Rule): Promise<PsSelection | undefined> {
  if (!match.psArgs) return undefined;
  try {
    return { pids: await selectWithPs(match.psArgs) };
  } catch (error) {
    return { failure: describeError(error) };
  }
}

/** For each rule. ps is not run if there is nobody to apply its answer to. */
export async function askPsForEach(rules: Rule[], holders: unknown[]): Promise<(PsSelection | undefined)[]> {
  return holders.length > 0 ? Promise.all(rules.map(askPs)) : [];
}
