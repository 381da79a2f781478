import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Assessor } from '../../../../lib/reap/deciding/assessor.ts';
import { judgeGrowth } from '../../../../lib/reap/deciding/growth.ts';
import { createRule } from '../../../../lib/reap/rule.ts';
import { holderOf, sampleOf } from '../../../support/holders.ts';

const rule = createRule({ openGrowth: { count: 100, windowMs: 60_000 } });

for (const [name, openAt, kind, seconds = 60] of [
  ['a steady leak', (second) => 50 + 2 * second, 'offends'],
  ['a leak under a load that comes and goes', (second) => 50 + 2 * second + (second % 7) * 40, 'offends'],
  ['a leak that is too slow', (second) => 50 + second, 'within-limits'],
  ['a leak that has not been watched for a whole window', (second) => 50 + 9 * second, 'within-limits', 50],
  ['one step', (second) => (second < 30 ? 50 : 900) + Math.floor(second / 10), 'within-limits'],
  ['a pool that filled and stayed full', (second) => Math.min(500, 20 * second), 'within-limits'],
  ['bursts that get larger but always end', (second) => (second % 8 === 1 ? 50 : 50 + 9 * second), 'within-limits'],
]) {
  test(`${name}: ${kind}`, () => {
    const history = Array.from({ length: seconds }, (_, second) => ({ atMs: second * 1000, count: openAt(second) }));
    const holder = { now: sampleOf(seconds * 1000, openAt(seconds)), earlier: [] };
    assert.equal(judgeGrowth(rule, holder, { openInWindow: history }).kind, kind);
  });
}

/** Scans a process every 2 s. Says whether a verdict acted, or else what the last one reported. */
function watch({ own, clients = () => 0, limit = 1e6, seconds, windowMs = 60_000 }) {
  const assessor = new Assessor();
  const rules = [createRule({ limit: undefined, action: 'signal', openGrowth: { count: 100, windowMs } })];
  let [earlier, verdict] = [[], undefined];
  for (let second = 0; second <= seconds; second += 2) {
    const open = Math.min(limit, own(second) + clients(second));
    const now = { atMs: second * 1000, descriptors: { open, limit } };
    const byPeer = { 'pool (pid 7)': 500, '10.0.0.9': clients(second) - 500 };
    const holder = { ...holderOf(0), now, earlier, clients: { open, connections: clients(second), byPeer } };
    [[{ verdict }]] = assessor.assess(rules, [holder]);
    if (verdict.kind === 'offends' && !verdict.reportOnly) return 'acts';
    earlier = [now];
  }
  return verdict.kind === 'offends' ? verdict.whyOnlyReported : 'healthy';
}

const stairs = (period, height) => (second) => 50 + height * Math.floor(second / period);

for (const [name, process, expected] of [
  [
    'a server whose client leaks',
    { own: () => 50, clients: (s) => 500 + 3 * s },
    /from 10.0.0.9 with \d+, so any leak/,
  ],
  ['a proxy whose client leaks', { own: (s) => 50 + 3 * s, clients: (s) => 500 + 3 * s }, /live connections/],
  ['a leak in a server with many steady clients', { own: (s) => 50 + 3 * s, clients: () => 5000 }, /acts/],
  ['a leak in a server that slowly gains clients', { own: (s) => 50 + 3 * s, clients: (s) => 500 + s / 2 }, /acts/],
  ['a leak that reached its limit early', { own: (s) => 50 + 40 * s, limit: 256 }, /add -o 95%/],
  ['a sandbox at its limit', { own: () => 3, limit: 3 }, /healthy/],
  ['two steps', { own: (s) => stairs(90, 200)(Math.min(s, 200)) }, /healthy/],
  ['steps that have ceased', { own: (s) => stairs(40, 200)(Math.min(s, 130)) }, /healthy/],
  ['a job that gives back what it took', { own: (s) => (s % 90 < 45 ? 50 : 400) }, /healthy/],
  ['clients that come in steps', { own: () => 50, clients: stairs(90, 200) }, /healthy/],
]) {
  test(`under --open-growth, ${name}: ${expected.source}`, () => {
    assert.match(watch({ seconds: 600, ...process }), expected);
  });
}

test('a leak in steps is only reported, with a window in which it is acted on', () => {
  for (const period of [40, 90, 600]) {
    for (const height of [15, 40, 300]) {
      const own = stairs(period, height);
      const said = watch({ own, seconds: period * 9.5 });
      const window = Number(/--growth-window (\d+)/.exec(said)?.[1]);
      assert.ok(window, `${height} every ${period} s: ${said}`);
      assert.equal(watch({ own, windowMs: window * 1000, seconds: window * 2 }), 'acts', said);
    }
  }
});
