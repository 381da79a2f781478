import assert from 'node:assert/strict';
import { readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { FUSE_NEEDS, fuseMount } from '../support/fuse.ts';
import { leaker, resreap } from '../support/leakers.ts';
import { bin, mustRun, run, scratchFolder, start, writeInto } from '../support/processes.ts';
import { test } from '../support/sandbox.ts';
import { until } from '../support/wait.ts';

const command = (name, ...args) => [process.execPath, bin(name), ...args];

test('OPSWATCH_LOG sends each channel where it says, at its level', ['python3'], async (t) => {
  const file = writeInto(scratchFolder(), 'log', 'earlier\n');
  await mustRun([
    'sh',
    '-c',
    'mount -t tmpfs dev /dev/shm; mkdir /dev/shm/dev; for n in null zero urandom; do touch /dev/shm/dev/$n; mount --bind /dev/$n /dev/shm/dev/$n; done',
  ]);
  const privateDev = ['unshare', '-m', 'sh', '-c', 'mount --rbind /dev/shm/dev /dev; exec "$@"', 'sh'];
  const syslog = start(t, [
    'python3',
    '-uc',
    'import socket\ns=socket.socket(1,2);s.bind("/dev/shm/dev/log");print("up")\nwhile 1: print(s.recv(9999).decode())',
  ]);
  await syslog.prints(/up/);
  const OPSWATCH_LOG = `reap:DEBUG@console@syslog(ident=mine), *.scan:debug@file(name=${file})(append), net:OFF`;
  const { stderr } = await run([...privateDev, ...command('resreap', 'scan', '-i', '0.05')], {
    env: { OPSWATCH_LOG, OPSWATCH_FAULT: 'netlink.open:EMFILE' },
  });
  assert.match(stderr, /^\{"level":"debug".*"channel":"reap".*started \(node [\d.]+ ms, flags.*\}\n$/);
  assert.match(readFileSync(file, 'utf8'), /^earlier\n(.*"channel":"reap.scan".*snapshot [\d.]+ ms.*\n){2}$/);
  await syslog.prints(/^<31>mine\[\d+\]: reap: started/m);
});

test('a syslog that cannot be reached is named once, on stderr', async () => {
  const withoutDev = ['unshare', '-m', 'sh', '-ec', 'mount -t tmpfs none /dev; touch /dev/null; exec "$@"', 'sh'];
  const { status, stderr } = await run([...withoutDev, ...command('resreap', 'scan', '-i', '0.05')], {
    env: { OPSWATCH_LOG: '*:DEBUG@syslog' },
  });
  assert.match(stderr, /^\{"level":"warning".*cannot send to \/dev\/log: no such file or directory.*\}\n$/);
  assert.equal(status, 0);
});

test('OPSWATCH_DEBUG=1 is -D, and a mistake in a variable stops each command with its position', async () => {
  assert.match((await run(command('nfscheck'), { env: { OPSWATCH_DEBUG: '1' } })).stderr, /"level":"debug"/);
  for (const [name, args, expected] of [
    ['resreap', ['scan'], 2],
    ['nfscheck', [], 3],
    ['sssh', ['list'], 2],
  ]) {
    const { status, stderr } = await run(command(name, ...args), { env: { OPSWATCH_LOG: 'reap:DEBG' } });
    assert.deepEqual(
      [status, stderr],
      [expected, `${name}: OPSWATCH_LOG, at character 6: "debg" is not a level (did you mean debug?)\n`],
    );
  }
  assert.match(
    (await run(command('nfscheck'), { env: { OPSWATCH_LOG: 'net,raep:DEBUG' } })).stderr,
    /character 5: there is no channel raep \(did you mean reap\?\)/,
  );
  assert.match(
    (await run(command('nfscheck'), { env: { OPSWATCH_CHECKS: 'all' } })).stderr,
    /must be alpha, beta or release/,
  );
});

test('the recorder holds more than the log, and survives SIGKILL and a restart', async (t) => {
  for (const folder of [scratchFolder(), '/run']) {
    const file = join(folder, 'recorder');
    const env = { OPSWATCH_LOG: `*@console@ringbuffer(file=${file})(size=65536)(append)` };
    const guilty = await leaker(t, { inbound: 2 });
    for (const _ of [1, 2]) {
      const daemon = start(t, command('resreap', '-d', '-i', '0.05'), { env });
      await daemon.logs({ event: 'restrained' });
      await daemon.stop('SIGKILL');
      assert.doesNotMatch(daemon.stderr, /"debug"/);
    }
    await guilty.stop();
    assert.match(
      await mustRun(command('nfscheck', 'recorder', file), { env }),
      /(\S+Z debug +reap: started[\s\S]*debug +reap.scan: CLOSE_WAIT[\s\S]*){2}/,
    );
    assert.deepEqual([statSync(file).size, statSync(file).mode & 0o777], [65536, 0o600]);
  }
});

test(
  'a log, a recorder and a state folder on a hung disk stop neither the action nor the exit',
  FUSE_NEEDS,
  async (t) => {
    const { path, source, hang, resume } = await fuseMount(t);
    const env = { OPSWATCH_LOG: `*@console@file(name=${path}/log)@ringbuffer(file=${path}/recorder)` };
    const daemon = resreap(t, ['-f', 'leaky'], { env, stateDir: `${path}/state` });
    await daemon.scans(1);
    await hang();
    const guilty = await leaker(t, { inbound: 2 });
    await daemon.logs({ event: 'outcome', outcome: 'ended', pid: guilty.pid });
    await daemon.logs({ event: 'state-failed', msg: /no answer within 2s/ });
    // Once the disk is back, the record is written after all.
    resume();
    await until(async () =>
      (await run(command('resreap', 'incidents', '--state-dir', `${source}/state`))).stdout.includes(' ended '),
    );
    await until(() => JSON.parse(readFileSync(`${source}/state/budget.json`, 'utf8')).spends.length === 1);
    await hang();
    daemon.child.kill();
    await daemon.logs({ event: 'stopped' });
  },
);

test('a crash is one line, and on request a report with source locations and no secrets', async (t) => {
  const cwd = scratchFolder();
  const bug = writeInto(
    cwd,
    'bug.cjs',
    "process.memoryUsage = () => { throw new TypeError('oops with hunter22', { cause: new Error('deeper') }); };",
  );
  for (const OPSWATCH_BACKTRACE of ['', '1']) {
    const daemon = resreap(t, ['-d', '-r', 'redis://:hunter22@127.0.0.1:1'], {
      cwd,
      env: { OPSWATCH_BACKTRACE, NODE_OPTIONS: `--require ${bug}` },
    });
    await daemon.scans(1);
    const { status, stderr } = await daemon.stop('SIGUSR2');
    const plain = stderr.split('\n').filter((line) => line && !line.startsWith('{'));
    assert.deepEqual([status, plain.length], [3, 1]);
    assert.match(plain[0], /^resreap: internal error: oops with \[secret\]: deeper \(/);
    if (!OPSWATCH_BACKTRACE) continue;
    const report = readFileSync(join(cwd, `backtrace.${daemon.pid}`), 'utf8');
    assert.match(
      report,
      /dumpState \(\S+lib\/diag\/dump.ts:\d+[\s\S]*Caused by: Error: deeper[\s\S]*Open resources:\n.*\w[\s\S]*Last records:[\s\S]*reap.scan/,
    );
    assert.doesNotMatch(report, /hunter22/);
  }
});

test("SIGUSR2 dumps the state to a limited depth, without others' command lines", async (t) => {
  await leaker(t, { inbound: 500 }, { tag: '--password=hunter22' });
  const daemon = resreap(t, ['-d', '-l', '2', '-c', 'curl -u me:hunter22']);
  await daemon.logs({ event: 'restrained' });
  daemon.child.kill('SIGUSR2');
  const { msg } = await daemon.logs({ msg: /^state: / });
  assert.equal(JSON.parse(msg.slice(7)).state.lastScan.survey.counts.persistent, 500);
  assert.ok(msg.length < 10_000 && msg.includes('…'));
  await daemon.stopCleanly();
  assert.doesNotMatch(daemon.stderr, /hunter22/);
});
