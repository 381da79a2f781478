import { describeError } from '../../diag/errors.ts';
import { type ChildOptions, readTool } from '../../proc/child.ts';
import { DeadlineError } from '../../sys/deadline.ts';

/** The system's systemd, or with `user` that user's own. */
export interface Manager {
  user?: { uid: number; gid: number };
}

export interface Unit extends Manager {
  name: string;
}

export type Limits = Pick<ChildOptions, 'deadlineMs' | 'signal'>;

/** Runs a verb on a unit of the system's. */
export function systemctl(verb: string[], unit: string, deadlineMs: number, signal?: AbortSignal): Promise<string> {
  return askManager({}, verb, [unit], { deadlineMs, signal });
}

export async function askManager({ user }: Manager, verb: string[], units: string[], limits: Limits): Promise<string> {
  const args = [...(user ? ['--user'] : []), '--no-ask-password', '--no-pager', ...verb, '--', ...units];
  // systemctl trusts a manager's socket only if root or its own user listens there (bus_check_peercred in bus-util.c).
  const asUser = user && {
    env: { XDG_RUNTIME_DIR: `/run/user/${user.uid}` },
    user: user.uid === process.geteuid?.() ? undefined : user,
  };
  try {
    return await readTool('systemctl', args, { ...limits, ...asUser, maxOutputBytes: 4 << 20 });
  } catch (error) {
    // D-Bus has a deadline of its own, which may pass before ours.
    const isBusLate = /timed out|timeout exceeded/i.test(describeError(error));
    throw isBusLate ? Object.assign(error as Error, { code: DeadlineError.CODE }) : error;
  }
}

/** The job was refused for one that is queued already: "Transaction … is destructive", in systemd's transaction.c. */
export function isJobConflict(error: unknown): boolean {
  return describeError(error).includes('is destructive');
}

/** Queues a job. `fail` never overrides somebody's stop, or a shutdown. */
export async function queueJob(verb: 'start' | 'try-restart', unit: Unit, limits: Limits): Promise<void> {
  // A target would also start all that it wants, even what somebody had stopped.
  const mode = unit.name.endsWith('.target') ? 'ignore-requirements' : 'fail';
  await askManager(unit, [verb, `--job-mode=${mode}`, '--no-block'], [unit.name], limits);
}

/** Also clears the count of its starts. */
export async function resetFailed(unit: Unit, limits: Limits): Promise<void> {
  await askManager(unit, ['reset-failed'], [unit.name], limits);
}

// 812 shop.service stop running
/** `start`, `stop`, `restart` and so on; undefined if it has no job. */
export async function readJobType(unit: Unit, limits: Limits): Promise<string | undefined> {
  const text = await askManager(unit, ['list-jobs', '--no-legend', '--full'], [], limits);
  const jobs = text.split('\n').map((line) => line.trim().split(/\s+/));
  return jobs.find(([, name]) => name === unit.name)?.[2];
}
