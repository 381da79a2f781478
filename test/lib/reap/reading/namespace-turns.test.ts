import assert from 'node:assert/strict';
import { test } from 'node:test';
import { NamespaceTurns } from '../../../../lib/reap/reading/namespace-turns.ts';

const OWN = { inode: 1, viaPid: undefined };
const podsOf = (count) => Array.from({ length: count }, (_, at) => ({ inode: 100 + at, viaPid: 100 + at }));

/** `scans` gives the inodes that each scan read. */
function host(namespaces, intervalMs) {
  const leaking = new Set();
  const turns = new NamespaceTurns();
  let nowMs = 50_000;
  const scan = () => {
    nowMs += intervalMs + 3;
    const chosen = turns.choose(namespaces, nowMs);
    for (const one of chosen) turns.noteRead(one, !leaking.has(one.inode));
    return chosen.map(({ inode }) => inode);
  };
  const scans = (count) => Array.from({ length: count }, scan);
  return { leaking, scans };
}

test('at any interval, a socket is read twice within 12 s, or by the next two scans', () => {
  for (const intervalMs of [100, 1000, 2000, 3000, 3600, 3700, 5000, 10_000]) {
    for (const count of [9, 110, 500]) {
      const scans = host([OWN, ...podsOf(count)], intervalMs).scans(250);
      for (const inode of [100, 104, 99 + count]) {
        const reads = scans.flatMap((read, at) => (read.includes(inode) ? at : []));
        const longest = Math.max(...[...reads.slice(1), scans.length].map((at, before) => at - reads[before]));
        assert.ok(longest === 1 || (longest + 1) * intervalMs <= 11_000, `${count} at ${intervalMs}: ${longest}`);
      }
    }
  }
});

test('of 110 empty namespaces, a scan at the default interval reads a quarter, and always our own', () => {
  const { scans } = host([OWN, ...podsOf(110)], 2000);
  assert.equal(scans(2)[0].length, 111);
  for (const read of scans(20)) assert.deepEqual([read.length, read[0]], [29, OWN.inode]);
});

test('a few namespaces are all read at every scan', () => {
  for (const read of host([OWN, ...podsOf(8)], 100).scans(5)) assert.equal(read.length, 9);
});

test('one that has a CLOSE_WAIT socket is read at every scan', () => {
  const { leaking, scans } = host(podsOf(110), 2000);
  leaking.add(150);
  assert.ok(scans(20).every((read) => read.includes(150)));
});
