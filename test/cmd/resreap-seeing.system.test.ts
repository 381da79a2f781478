import assert from 'node:assert/strict';
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { forker } from '../support/forker.ts';
import { assertSpared, leaker, resreap, scan } from '../support/leakers.ts';
import { mustRun, scratchFolder } from '../support/processes.ts';
import { test } from '../support/sandbox.ts';
import { until } from '../support/wait.ts';

const MPTCP = () => !existsSync('/proc/sys/net/mptcp') && 'a kernel with MPTCP';
const inside = ({ pid }) => ['nsenter', '-t', String(pid), '-n'];

test('a process with no descriptor left is full, and scan exits 1', ['prlimit'], async (t) => {
  const full = await leaker(t, { exhaust: true }, { prefix: ['prlimit', '--nofile=100:100'] });
  const { status, report, rowOf } = await scan();
  assert.deepEqual([status, report.status, rowOf(full).status], [1, 'full', 'full']);
  assert.equal((await scan(['-f', 'another'])).status, 0);
});

test("without tcp_diag, another namespace's leak is read from /proc, or is a blind spot", ['root'], async (t) => {
  const options = { env: { OPSWATCH_FAULT: 'netlink.receive:ENOENT' } };
  const contained = await leaker(t, { newNamespace: true, inbound: 3 });
  assert.equal((await scan([], options)).rowOf(contained).closeWait, 3);
  await contained.stop();
  await mustRun(['ip', 'netns', 'add', 'empty']);
  t.after(() => mustRun(['ip', 'netns', 'del', 'empty']));
  const { status, report } = await scan([], options);
  assert.deepEqual([status, report.blind.namespaces], [3, 1]);
});

test('among namespaces that take turns, a leak is found, and then followed', async (t) => {
  const pods = Array.from({ length: 20 }, () => forker(t, { ownNamespace: true }));
  const performInAll = (step) => Promise.all(pods.map((perform) => perform(step)));
  await performInAll('pass');
  const daemon = resreap(t, ['-d']);
  const persistentAfterTraffic = async () => {
    await performInAll('pass');
    await daemon.scans(1);
    return daemon.matching({ event: 'scan' }).at(-1).persistent;
  };
  for (let scans = 0; scans < 3; scans++) assert.equal(await persistentAfterTraffic(), 0);
  await performInAll('leak');
  await until(async () => (await persistentAfterTraffic()) === pods.length);
  for (let scans = 0; scans < 3; scans++) assert.equal(await persistentAfterTraffic(), pods.length);
});

test('MPTCP connections count once each, whichever ends speak it', [MPTCP, 'ss'], async (t) => {
  for (const mptcp of [['client', 'server'], ['server'], ['client']]) {
    for (const host of ['127.0.0.1', '::1']) {
      const guilty = await leaker(t, { newNamespace: true, mptcp, host, inbound: 3, outbound: 2, unaccepted: 1 });
      const row = (await scan()).rowOf(guilty);
      assert.deepEqual([row?.closeWait, row?.neverAccepted], [6, 1], `${mptcp} on ${host}`);
      await guilty.stop();
    }
  }
});

test('without netlink, MPTCP is read by ss, or is a blind spot', [MPTCP, 'ss', 'nsenter'], async (t) => {
  const guilty = await leaker(t, { newNamespace: true, mptcp: ['client', 'server'], inbound: 3 });
  const env = { OPSWATCH_FAULT: 'ffi.load:ENOENT' };
  assert.equal((await scan([], { env, prefix: inside(guilty) })).rowOf(guilty).closeWait, 3);
  const { status, report } = await scan([], { env });
  assert.equal(status, 3);
  assert.match(report.warnings.join(), /MPTCP connections are unknown/);
});

test('an MPTCP leaker is ended, and one that still sends is not', [MPTCP], async (t) => {
  const step = { newNamespace: true, mptcp: ['client', 'server'] };
  const [guilty, streamer] = await Promise.all([
    leaker(t, { ...step, inbound: 2 }),
    leaker(t, { ...step, streaming: 3 }),
  ]);
  const daemon = resreap(t, ['-f', 'leaky', '--min-age', '0.35']);
  await daemon.logs({ event: 'outcome', outcome: 'ended', pid: guilty.pid });
  await daemon.logs({ event: 'scan', sending: 3 }, 10);
  await assertSpared(daemon, streamer);
});

test("the dead sockets of an MPTCP listener's plain clients are found", [MPTCP], async (t) => {
  const guilty = await leaker(t, { newNamespace: true, mptcp: ['server'], dead: 3, established: 2 });
  assert.equal((await scan()).rowOf(guilty).deadSockets, 3);
});

test('scan copies dead sockets, and none that connects while it looks', ['strace'], async (t) => {
  const busy = await leaker(t, { dead: 2, keepConnecting: 4000 });
  const calls = join(scratchFolder(), 'calls');
  const { rowOf } = await scan([], {
    prefix: ['strace', '-qq', '-e', 'trace=pidfd_getfd', '-e', 'signal=none', '-o', calls],
  });
  assert.equal(rowOf(busy).deadSockets, 2);
  await until(() => existsSync(calls));
  assert.equal(readFileSync(calls, 'utf8').match(/pidfd_getfd/g).length, 2);
});
