import { constants } from 'node:os';
import { getSystemErrorMap } from 'node:util';

/** The user's mistake: a flag, a value or a file. The message names the cause and the fix. */
export class UsageError extends Error {
  override name = 'UsageError';
}

/** Something outside failed. The message says what was being done; the cause gives the reason. */
export class Failure extends Error {
  override name = 'Failure';

  constructor(what: string, cause?: unknown) {
    super(what, cause === undefined ? undefined : { cause });
  }
}

/** One line: `what failed: system reason`. */
export function describeError(error: unknown): string {
  if (!(error instanceof Error)) return String(error);
  const { errno, syscall } = error as NodeJS.ErrnoException;
  const systemReason = syscall && errno !== undefined ? getSystemErrorMap().get(errno)?.[1] : undefined;
  if (systemReason) return systemReason;
  if (error instanceof AggregateError && !error.message) return describeError(error.errors[0]);
  const [headline = error.name] = error.message.split('\n');
  return error.cause === undefined ? headline : `${headline}: ${describeError(error.cause)}`;
}

/** `ENOENT` and the like, from the error or the nearest cause that has a code. */
export function errorCode(error: unknown): string | undefined {
  if (!(error instanceof Error)) return undefined;
  const { code } = error as NodeJS.ErrnoException;
  return typeof code === 'string' ? code : errorCode(error.cause);
}

/** An error shaped like those of `node:fs`, from an errno's name or number. */
export function systemError(errno: string | number, syscall: string): NodeJS.ErrnoException {
  const known = Object.entries(constants.errno).find((entry) => entry.includes(errno));
  const code = known?.[0] ?? String(errno);
  return Object.assign(new Error(`${syscall} failed with ${code}`), { code, errno: -(known?.[1] ?? 0), syscall });
}
