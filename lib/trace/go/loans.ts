import type { Frame, Held, Stack } from '../observation.ts';
import { excusePooled } from '../pools.ts';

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
  for (const { fd, link, idleMs, borrower, pool } of loans) {
    const opener = held.get(fd)?.link === link ? held.get(fd)?.opener : undefined;
    held.set(fd, { fd, link, idleMs, opener, user: borrower, wasUsed: true, pool });
  }
  const usedOnce = new Set(loans.filter(({ uses }) => uses === 1).map(({ fd }) => fd));
  return excusePooled([...held.values()], { client: 'http.Transport', mayBeAbandoned: ({ fd }) => usedOnce.has(fd) });
}

/** A RoundTripper of the application's passes every request on, and it is the client's caller that gets the body. */
export function withoutRoundTrippers(frames: Frame[]): Frame[] {
  const sendAt = frames.findIndex((frame) => frame.function === 'net/http.send');
  return frames.map((frame, at) =>
    at < sendAt && frame.origin === 'application' ? { ...frame, origin: 'library' } : frame,
  );
}
