import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { hostname } from 'node:os';
import { join } from 'node:path';
import { makeCertificate } from '../support/certificates.ts';
import { assertSpared, leaker, resreap } from '../support/leakers.ts';
import { freePort, mustRun, ROOT, run, scratchFolder, start, writeInto } from '../support/processes.ts';
import { redisCli, startRedis, untilRedisSays } from '../support/redis.ts';
import { test } from '../support/sandbox.ts';
import { until } from '../support/wait.ts';

const NEEDS = ['redis-server', 'redis-cli'];
const LAB = [process.execPath, join(ROOT, 'scripts/redis-lab.mjs')];
const order = (port, target, ...options) =>
  redisCli(port, ...options, 'publish', 'kill', `shop ${hostname()} ${target.port}`);

test('an order ends the listener on that port of this host, and nothing else', NEEDS, async (t) => {
  const redis = await startRedis(t);
  const [target, elsewhere, leaking] = await Promise.all([
    leaker(t, { listen: 0, share: 'listener' }),
    leaker(t, { listen: 0 }),
    leaker(t, { inbound: 5 }),
  ]);
  const daemon = resreap(t, ['-r', `127.0.0.1:${await freePort()}`, '-r', `127.0.0.1:${redis.port}`]);
  await daemon.logs({ event: 'redis-up' });
  for (const message of [`shop other-host ${elsewhere.port}`, `shop ${hostname()}`, `shop ${hostname()} 1`])
    await redisCli(redis.port, 'publish', 'kill', message);
  await order(redis.port, target);
  await daemon.logs({ event: 'outcome', outcome: 'ended', pid: target.pid, trigger: 'order' });
  await daemon.logs({ event: 'order-malformed' });
  await daemon.logs({ restraint: 'report', pid: leaking.pid });
  await assertSpared(daemon, elsewhere, leaking);
  assert.deepEqual(
    (await daemon.incidents()).map(({ outcome }) => outcome.result),
    ['refused', 'ended'],
  );
  await daemon.stopCleanly();
});

test('filters, protections, budgets and the dry run apply to orders', NEEDS, async (t) => {
  const redis = await startRedis(t);
  const port = await freePort();
  const [unmatched, sshd, first, second, twin] = await Promise.all([
    leaker(t, { listen: 0 }, { tag: 'other' }),
    leaker(t, { listen: 0, title: 'sshd' }),
    leaker(t, { listen: 0 }),
    leaker(t, { listen: 0 }),
    leaker(t, { listen: port }),
    leaker(t, { listen: port }),
  ]);
  const args = ['-r', `redis://127.0.0.1:${redis.port}`, '-f', 'leaky|sshd', '--budget', '1'];
  const dry = resreap(t, ['-d', ...args]);
  await dry.logs({ event: 'redis-up' });
  await order(redis.port, first);
  await dry.logs({ event: 'order-refused', restraint: 'dry-run' });
  await dry.stopCleanly();

  const daemon = resreap(t, args);
  await daemon.logs({ event: 'redis-up' });
  for (const target of [unmatched, sshd, twin, first, second]) await order(redis.port, target);
  await first.ended;
  for (const msg of [/no rule covers/, /it is sshd/, /unrelated processes listen/, /budget of 1 action/])
    await daemon.logs({ event: 'order-refused', msg });
  await assertSpared(daemon, unmatched, sshd, second, twin);
});

test('an outage never disturbs scanning, and orders resume after it', NEEDS, async (t) => {
  const redis = await startRedis(t);
  const daemon = resreap(t, ['-r', `127.0.0.1:${redis.port}`, '-f', 'leaky']);
  await daemon.logs({ event: 'redis-up' });
  redis.child.kill('SIGSTOP');
  await (await leaker(t, { inbound: 2 })).ended;
  await daemon.logs({ event: 'redis-down', msg: /no answer within 3s/ });
  await redis.stop('SIGKILL');
  await startRedis(t, [], redis.port);
  await daemon.logs({ event: 'redis-up' }, 2);
  const target = await leaker(t, { listen: 0 }, { tag: 'leaky-target' });
  await order(redis.port, target);
  await target.ended;
  await daemon.stopCleanly();
});

test('TLS is verified, and the password reaches neither logs nor argv', [...NEEDS, 'openssl'], async (t) => {
  const { keyPath, certPath } = await makeCertificate();
  const tlsPort = await freePort();
  const tls = [
    '--tls-port',
    String(tlsPort),
    '--tls-cert-file',
    certPath,
    '--tls-key-file',
    keyPath,
    '--tls-auth-clients',
    'no',
  ];
  const redis = await startRedis(t, ['--requirepass', 'open sesame', ...tls]);
  const withFile = [
    '-r',
    `rediss://127.0.0.1:${tlsPort}`,
    '--redis-password-file',
    writeInto(scratchFolder(), 'password', '\ufeffopen sesame\r\n'),
  ];
  await resreap(t, ['-d', ...withFile], { env: { NODE_TLS_REJECT_UNAUTHORIZED: '0' } }).logs({
    event: 'redis-down',
    msg: /self-signed/,
  });

  const daemons = [
    resreap(t, withFile, { env: { NODE_EXTRA_CA_CERTS: certPath } }),
    resreap(t, ['-d', '-r', `redis://:open%20sesame@127.0.0.1:${redis.port}`]),
  ];
  for (const daemon of daemons) await daemon.logs({ event: 'redis-up' });
  const target = await leaker(t, { listen: 0 });
  await order(redis.port, target, '-a', 'open sesame');
  await target.ended;
  for (const daemon of daemons) {
    daemon.child.kill('SIGUSR2');
    await daemon.logs({ msg: /^state: / });
    assert.doesNotMatch(daemon.stderr + readFileSync(`/proc/${daemon.pid}/cmdline`), /sesame/);
  }
});

test('orders still arrive after a Sentinel failover in the lab', NEEDS, async (t) => {
  const lab = start(t, [...LAB, '--headless', '--port', '7400']);
  await lab.prints(/The lab is ready/);
  const daemon = resreap(t, ['-r', 'redis+sentinel://127.0.0.1:7403/lab']);
  await daemon.logs({ event: 'redis-up' });
  await redisCli(7400, 'shutdown', 'nosave');
  const [newMaster] = await untilRedisSays(/740[12]/, 7403, 'sentinel', 'get-master-addr-by-name', 'lab');
  await untilRedisSays(/^kill\n1/, newMaster, 'pubsub', 'numsub', 'kill');
  const target = await leaker(t, { listen: 0 });
  // The sentinel's own announcement makes it subscribe once more, and Redis keeps no message for that moment.
  await until(
    async () => (await order(newMaster, target)) && daemon.matching({ event: 'offender' }).length > 0,
    undefined,
    30_000,
    500,
  );
  assert.equal((await target.ended).signal, 'SIGTERM');
  await daemon.stopCleanly();
  assert.equal((await lab.stop()).status, 0);
});

for (const [multiplexer, listWindows] of [
  ['tmux', ['tmux', '-L', 'redis-lab-7410', 'list-windows', '-F', '#W']],
  ['screen', ['screen', '-S', 'redis-lab-7410', '-Q', 'windows']],
]) {
  test(
    `the lab opens a server, monitor and client window for each node in ${multiplexer}`,
    [...NEEDS, multiplexer],
    async () => {
      const folder = scratchFolder();
      const env = { SCREENDIR: folder, TMUX_TMPDIR: folder, TMPDIR: folder, SHELL: '/bin/sh' };
      const lab = (...args) => mustRun([...LAB, `--${multiplexer}`, '--port', '7410', ...args], { env });
      assert.match(await lab(), /The lab is ready/);
      const windows = await mustRun(multiplexer === 'screen' ? [...listWindows, '%t,'] : listWindows, { env });
      for (const role of ['server', 'monitor', 'client']) assert.match(windows, new RegExp(`master-${role}`));
      assert.match(await redisCli(7410, 'info', 'replication'), /connected_slaves:2/);
      await lab('--stop');
      await until(async () => (await run(['redis-cli', '-p', '7410', 'ping'])).status !== 0);
    },
  );
}
