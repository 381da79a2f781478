import { posix } from 'node:path';
import type { Invocation } from '../../cli/invocation.ts';
import { print } from '../../cli/output.ts';
import { UsageError } from '../../diag/errors.ts';
import { StateFolder } from '../../service/state/state-folder.ts';
import { printable } from '../../text/printable.ts';
import { Refusals } from '../heal/refusals.ts';
import { readConfigOf, stateDirOf } from './setup.ts';
import { parsePath } from './values.ts';

export async function run(flags: Invocation): Promise<number> {
  const path = posix.resolve(parsePath(flags.operands[0] ?? ''));
  const stateDir = stateDirOf(flags, await readConfigOf(flags));
  const refusal = await new Refusals(new StateFolder(stateDir)).accept(path);
  if (!refusal)
    throw new UsageError(
      `no remount of ${path} is waiting to be accepted in ${stateDir}; give the mount point, and the --state-dir or --config of the daemon that refused it`,
    );
  print(
    [
      `Accepted: the new mount of ${refusal.source} ${refusal.objection}.`,
      refusal.isMounted
        ? `nfscheck watch will take it for the right one on ${path} from its next check.`
        : `nfscheck watch will put it on ${path} at its next attempt, if it still looks the same.`,
    ].map(printable),
  );
  return 0;
}
