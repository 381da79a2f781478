import assert from 'node:assert/strict';
import { test } from 'node:test';
import { SampledDescriptors } from '../../../../lib/trace/native/sampled-descriptors.ts';

function watch() {
  const links = new Map();
  const sampled = new SampledDescriptors((fd) => links.get(fd));
  const stacks = { good: { released: 0, longestHoldMs: 0 }, bad: { released: 0, longestHoldMs: 0 } };
  const round = (nowMs, openings = [], isComplete = true) => {
    const samples = openings.map(([name, atMs]) => ({ name, atMs, fds: [3], link: /^socket:/ }));
    sampled.note(samples, ({ name }) => stacks[name]);
    sampled.settle(isComplete, nowMs);
  };
  return { links, sampled, stacks, round, holder: () => sampled.held.get(3)?.stack };
}

test('the newest opening of a number wins, in whatever order the samples come', () => {
  const { links, stacks, round, holder } = watch();
  links.set(3, 'socket:[2]');
  round(10, [['good', 1]]);
  round(20, [['bad', 9]]);
  round(30, [['good', 5]]);
  assert.equal(holder(), stacks.bad);
});

test('an opening is not trusted when the one after it may have been dropped', () => {
  const { links, sampled, round, holder } = watch();
  links.set(3, 'socket:[2]');
  round(10, [['good', 1]]);
  round(20, [], false);
  round(30, [['good', 19]]);
  round(40);
  assert.deepEqual([holder(), sampled.lost], [undefined, 2]);
});

test('a number that something untraced has taken is let go, and the time is remembered', () => {
  const { links, stacks, round, holder } = watch();
  links.set(3, 'socket:[2]');
  round(10, [['good', 1]]);
  round(20);
  links.set(3, 'socket:[3]');
  for (const nowMs of [2001, 2001]) round(nowMs);
  assert.deepEqual([holder(), stacks.good], [undefined, { released: 1, longestHoldMs: 2000 }]);
});

for (const closedInRound of [0, 1]) {
  test(`an opener that closed does not answer for what took its number, with the close in round ${closedInRound}`, () => {
    const { links, sampled, stacks, round, holder } = watch();
    links.set(3, 'socket:[2]');
    for (const [at, openings] of [[['good', 1]], [], []].entries()) {
      if (at === closedInRound) sampled.noteClosings([{ fd: 3, atMs: 2 }]);
      round(10 + at, openings);
    }
    assert.deepEqual([holder(), stacks.good.released], [undefined, 1]);
  });
}
