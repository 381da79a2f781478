import assert from 'node:assert/strict';
import { test } from 'node:test';
import { withLoans } from '../../../../lib/trace/go/loans.ts';

const stack = (name) => ({
  frames: [{ function: name, line: 1, origin: 'application' }],
  released: 0,
  longestHoldMs: 0,
});
const [opener, borrower] = [stack('main.dial'), stack('main.ask')];

for (const [name, loanOf, expected] of [
  ['that are not given back', () => ({ pool: 0, uses: 1 }), 6],
  ['that are idle in one pool', () => ({ pool: 8, uses: 1 }), 0],
  ['that are each idle in a pool that was used once', (fd) => ({ pool: 8 * fd, uses: 1 }), 6],
  ['that are each idle in a pool that is used again and again', (fd) => ({ pool: 8 * fd, uses: 3 }), 0],
]) {
  test(`of six connections ${name}, ${expected} count against their borrower`, () => {
    const opened = [1, 2, 3, 4, 5, 6].map((fd) => ({
      fd,
      link: `socket:[${fd}]`,
      idleMs: 5000,
      opener,
      wasUsed: false,
    }));
    const loans = opened.map(({ fd, link, idleMs }) => ({ fd, link, idleMs, borrower, ...loanOf(fd) }));
    const { held } = withLoans(opened, loans);
    assert.ok(held.every(({ user }) => user === borrower));
    assert.equal(held.filter(({ idleMs }) => idleMs > 0).length, expected);
  });
}
