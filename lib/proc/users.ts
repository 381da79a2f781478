import { UsageError } from '../diag/errors.ts';
import { quoted } from '../text/printable.ts';
import { outputOf, runTool } from './child.ts';

const LOOKUP_DEADLINE_MS = 5000;

/** A name or a number. Names go through `id`, since they may live in LDAP, which may be down. */
export async function resolveUser(user: string): Promise<number> {
  if (/^\d+$/.test(user)) return Number(user);
  const result = await runTool('id', ['-u', '--', user], { deadlineMs: LOOKUP_DEADLINE_MS });
  if (result.status === 1 || user === '') {
    throw new UsageError(`there is no user ${quoted(user)}; give a user name or a numeric uid`);
  }
  return Number(outputOf('id', result, LOOKUP_DEADLINE_MS));
}
