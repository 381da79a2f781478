const CHECK_LEVELS = ['alpha', 'beta', 'release'] as const;
export type CheckLevel = (typeof CHECK_LEVELS)[number];

export const checkLevel: CheckLevel = CHECK_LEVELS.find((level) => level === process.env.OPSWATCH_CHECKS) ?? 'release';

/** A bug in this program, never a fault outside it. */
export class ContractError extends Error {
  override name = 'ContractError';
}

/** Checked at every level: for what stands in front of a signal or an unmount. */
export function always(holds: unknown, claim: string): asserts holds {
  if (!holds) throw broken('check', claim, always);
}

export function precondition(holds: unknown, claim: string): void {
  if (!holds && checkLevel !== 'release') throw broken('precondition', claim, precondition);
}

export function postcondition(holds: unknown, claim: string): void {
  if (!holds && checkLevel !== 'release') throw broken('postcondition', claim, postcondition);
}

/** Takes a function, because an invariant may be costly and only alpha evaluates it. */
export function invariant(holds: () => unknown, claim: string): void {
  if (checkLevel === 'alpha' && !holds()) throw broken('invariant', claim, invariant);
}

export function unreachable(value: never): never {
  throw broken('unreachable mark', `got ${JSON.stringify(value)}`, unreachable);
}

type AnyFunction = (...args: never[]) => unknown;

/** `file:line:column` of whoever called `callee`. */
export function callerOf(callee: AnyFunction): string {
  const holder = { stack: '' };
  Error.captureStackTrace(holder, callee);
  return /([^\s(]+:\d+:\d+)\)?$/m.exec(holder.stack)?.[1]?.replace('file://', '') ?? 'an unknown place';
}

function broken(kind: string, claim: string, checker: AnyFunction): ContractError {
  return new ContractError(`${kind} failed at ${callerOf(checker)}: ${claim}`);
}
