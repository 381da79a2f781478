import assert from 'node:assert/strict';
import { test } from 'node:test';
import { mayRest } from '../../../../lib/nfs/watch/rests.ts';

const stats = (operations = {}, sends = 5) => ({
  operations: new Map(Object.entries(operations)),
  transports: [{ connections: 1, sends, receives: 5 }],
});

test('an automount rests until it should have expired, or its counters show use or trouble', () => {
  for (const [now, facts, expected] of [
    [stats(), {}, true],
    [stats(), { sinceProbeMs: 90_000 }, true],
    [stats(), { sinceProbeMs: 95_000 }, false],
    [stats(), { isOccupied: true }, false],
    [stats({ GETATTR: { calls: 1 } }), {}, false],
    [undefined, {}, true],
    [stats({ SEQUENCE: { calls: 3 } }), {}, true],
    [stats({ READ: { calls: 1 } }), {}, false],
    [stats({ READ: { calls: 1 }, LOOKUP: { calls: 1, errors: 1 } }), { sharesCounters: true }, true],
    [stats({ GETATTR: { calls: 1, errors: 1 } }), { sharesCounters: true }, false],
    [stats({}, 6), { sharesCounters: true }, false],
  ]) {
    const counters = { afterProbe: stats(), atLastCheck: stats(), now };
    const all = { timeoutMs: 60_000, sinceProbeMs: 0, sharesCounters: false, counters, ...facts };
    assert.equal(mayRest(all), expected, JSON.stringify([[...(now?.operations ?? [])], facts]));
  }
});
