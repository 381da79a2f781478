import assert from 'node:assert/strict';
import { test } from 'node:test';
import { escalationOf } from '../../../lib/reap/acting/escalation.ts';
import { msUntilExhausted } from '../../../lib/reap/deciding/forecast.ts';
import { protectionOf } from '../../../lib/reap/deciding/protection.ts';
import { serviceUnitOf } from '../../../lib/reap/deciding/service.ts';
import { judge } from '../../../lib/reap/deciding/verdict.ts';
import { answerableFor } from '../../../lib/reap/reading/attribution.ts';
import { intersect } from '../../../lib/reap/reading/persistence.ts';
import { parseRedisEndpoint } from '../../../lib/reap/remote/endpoint.ts';
import { parseOrder } from '../../../lib/reap/remote/order.ts';
import { createRule } from '../../../lib/reap/rule.ts';
import { Budget } from '../../../lib/service/budget.ts';
import { fc, forAll, nastyText } from '../../support/property.ts';

const namespace = { inode: 1 };
const socketOf = (id, fields) => ({
  id,
  inode: 5,
  family: 4,
  localAddress: '10.0.0.1',
  localPort: 80,
  peerAddress: '10.0.0.2',
  peerPort: 9,
  ...fields,
});
const sampleOf = (atMs, open) => ({ atMs, descriptors: { open, limit: 1000 }, stayingDead: 0 });
const holderOf = (count, process, open = 10) => ({
  process: { pid: 99, name: 'java', uid: 5, commandLine: 'java -jar a', executable: '/usr/bin/java', ...process },
  sockets: Array.from({ length: count }, (_, id) => ({ socket: socketOf(id), ageMs: 1000 })),
  listeningPorts: [],
  now: sampleOf(0, open),
  earlier: [],
});

test('persistent sockets are exactly those in both snapshots, even with equal addresses', () =>
  forAll(fc.array(fc.nat(9)), fc.array(fc.nat(9)), (first, second) => {
    const snapshot = (ids) => ids.map((id) => socketOf(id));
    const sightings = intersect(intersect(undefined, snapshot(first), namespace, 0), snapshot(second), namespace, 2000);
    const persistent = [...sightings.values()]
      .filter(({ standing }) => standing === 'persistent')
      .map(({ socket }) => socket.id);
    assert.deepEqual(persistent, [...new Set(second.filter((id) => first.includes(id)))]);
  }));

test('a sender keeps its standing through pauses like its earlier ones, and a backlog for a minute', () => {
  const standings = (steps) => {
    let last;
    return steps.map(([nowMs, ackedBytes, sinceSentMs, unsentBytes]) => {
      const activity = { ackedBytes, sinceSentMs, sinceReceivedMs: sinceSentMs, sinceAckMs: sinceSentMs };
      last = intersect(last, [socketOf('a', { activity, unsentBytes })], namespace, nowMs);
      return last.get('a').standing;
    });
  };
  assert.deepEqual(
    standings([
      [0, 1, 9000],
      [2000, 2, 1000],
      [20_000, 2, 19_000],
      [22_000, 2, 21_000],
    ]),
    ['new', 'sending', 'sending', 'persistent'],
  );
  assert.deepEqual(
    standings([
      [0, 1, 0, 9],
      [59_000, 1, 59_000, 9],
      [61_000, 1, 61_000, 9],
    ]),
    ['new', 'sending', 'persistent'],
  );
});

test("pid 1's copy of a listener is set aside, and so is a listener whose queue is empty", () => {
  const sighting = { socket: socketOf('a', { inode: 0 }), namespace };
  const listeners = new Map([
    [1, [socketOf('any', { inode: 7, localAddress: '0.0.0.0', unreadBytes: 0 }), socketOf('exact', { inode: 8 })]],
  ]);
  const blame = (...pids) =>
    answerableFor(
      sighting,
      listeners,
      new Map([
        [7, [{ pid: 70 }]],
        [8, pids.map((pid) => ({ pid }))],
      ]),
    ).map(({ pid }) => pid);
  assert.deepEqual([blame(1, 80), blame(1), blame(80, 81), blame()], [[80], [], [], []]);
});

test('verdicts', () => {
  for (const [fields, holder, kind] of [
    [{}, holderOf(1), 'within-limits'],
    [{}, holderOf(2), 'offends'],
    [{ minAgeMs: 1001 }, holderOf(2), 'within-limits'],
    [{ match: { exclude: [/x/] } }, holderOf(2, { commandLine: undefined }), 'unknown'],
    [{ match: { psArgs: ['-e'] } }, holderOf(2), 'unknown'],
    [{ match: { executables: ['java'] } }, holderOf(2), 'offends'],
    [{ match: { executables: ['/opt/java'] } }, holderOf(2), 'unmatched'],
    [{ match: { units: ['app@*.service'] } }, holderOf(2, { unit: 'app@1.service' }), 'offends'],
    [{ match: { units: ['*'] } }, holderOf(2), 'unmatched'],
    [{ match: { ports: [81] } }, holderOf(2), 'unmatched'],
    [{ pressure: { percent: 80 } }, holderOf(2, {}, 799), 'within-limits'],
    [{ pressure: { percent: 80 }, growth: { count: 5, windowMs: 1 } }, holderOf(2, {}, 800), 'offends'],
    [{ openMax: { count: 10 } }, holderOf(0), 'within-limits'],
    [{ openMax: { count: 10 } }, { ...holderOf(0), earlier: [sampleOf(-1, 10)] }, 'offends'],
    [{ openMax: { count: 10 } }, { ...holderOf(0), earlier: [sampleOf(-2, 10), sampleOf(-1, 9)] }, 'within-limits'],
  ]) {
    assert.equal(judge(createRule(fields), holder).kind, kind, JSON.stringify(fields));
  }
});

test('the forecast follows the rate of growth', () => {
  assert.equal(
    msUntilExhausted({ earlier: [sampleOf(0, 100), sampleOf(1000, 150)], now: sampleOf(2000, 200) }),
    16_000,
  );
  assert.equal(msUntilExhausted({ earlier: [sampleOf(0, 200)], now: sampleOf(2000, 200) }), undefined);
  assert.equal(msUntilExhausted({ earlier: [], now: sampleOf(0, 1000) }), 0);
});

test('kernel threads are protected even by name, and only real services can be restarted', () => {
  assert.match(
    protectionOf({ pid: 2, isKernelThread: true }, createRule({ match: { processes: [{ pid: 2 }] } })),
    /kernel thread/,
  );
  const units = [
    'shop.service',
    'ssh.service',
    'cron.service',
    'user@0.service',
    'session-1.scope',
    'systemd-logind.service',
  ];
  assert.deepEqual(
    units.flatMap((unit) => serviceUnitOf({ unit }) ?? []),
    ['shop.service'],
  );
  assert.deepEqual(escalationOf(['SIGKILL', 'SIGTERM']), ['SIGKILL']);
});

test('a budget refills as its window moves on', () => {
  const [budget, policy] = [new Budget(), { cooldownMs: 10, actions: 2, windowMs: 100 }];
  const attempt = (nowMs) => budget.refusal('a', policy, nowMs)?.kind ?? (budget.spend('a', policy, nowMs) && 'spent');
  assert.deepEqual([0, 5, 10, 99, 100].map(attempt), ['spent', 'cool-down', 'spent', 'budget-spent', 'spent']);
});

test('orders and Redis addresses', async () => {
  assert.deepEqual(parseOrder(' shop  web1 8080\r\n'), { name: 'shop', host: 'web1', port: 8080 });
  for (const message of ['', 'a b', 'a b 0', 'a b 65536', 'a b 80 c', 'a b 0x50', `${'a'.repeat(600)} b 80`])
    assert.equal(parseOrder(message), undefined);
  assert.deepEqual(parseRedisEndpoint('rediss+sentinel://a,[::1]:1/m').servers, [
    { host: 'a', port: 26379 },
    { host: '::1', port: 1 },
  ]);
  await forAll(nastyText, (text) => {
    const { password, label } = parseRedisEndpoint(`redis://user:${encodeURIComponent(`secret${text}`)}@host/0`);
    assert.deepEqual([password, label], [`secret${text}`, 'host']);
  });
});
