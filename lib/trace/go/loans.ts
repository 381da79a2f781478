import { groupBy } from '../../text/collections.ts';
import { chainOf, tellingFrames } from '../blame.ts';
import type { Frame, Held, Stack } from '../observation.ts';

/** This many pools from one line, each used once, are no set of long-lived clients. */
const MANY_POOLS = 5;

/** A connection of net/http's client, and the request that had it last. */
export interface Loan {
  fd: number;
  link: string;
  idleMs: number;
  borrower: Stack | undefined;
  /** How many requests it carried during the trace. */
  uses: number;
  /** The address of the Transport that it was given back to, or 0. */
  pool: number;
}

/** Puts each connection down to its borrower, unless that gave it back to a pool that is in use. A pure function. */
export function withLoans(opened: Held[], loans: Loan[]): { held: Held[]; notes: string[] } {
  const held = new Map(opened.map((one) => [one.fd, one]));
  const openerOf = ({ fd, link }: Loan) => (held.get(fd)?.link === link ? held.get(fd)?.opener : undefined);
  const abandoned = inAbandonedPools(loans.filter((loan) => loan.pool && loan.uses === 1 && openerOf(loan)));
  for (const loan of loans) {
    const { fd, link, borrower, pool } = loan;
    const idleMs = pool && !abandoned.has(loan) ? 0 : loan.idleMs;
    held.set(fd, { fd, link, idleMs, opener: openerOf(loan), user: borrower, wasUsed: true });
  }
  const note = `${abandoned.size} connections lie idle in pools that were used once; share one http.Transport between calls`;
  return { held: [...held.values()], notes: abandoned.size > 0 ? [note] : [] };
}

function inAbandonedPools(usedOnce: Loan[]): Set<Loan> {
  const byLine = groupBy(usedOnce, ({ borrower }) => borrower && chainOf(tellingFrames(borrower)));
  return new Set(
    [...byLine.values()].filter((same) => new Set(same.map(({ pool }) => pool)).size >= MANY_POOLS).flat(),
  );
}

/** A RoundTripper of the application's passes every request on, and it is the client's caller that gets the body. */
export function withoutRoundTrippers(frames: Frame[]): Frame[] {
  const sendAt = frames.findIndex((frame) => frame.function === 'net/http.send');
  return frames.map((frame, at) =>
    at < sendAt && frame.origin === 'application' ? { ...frame, origin: 'library' } : frame,
  );
}
