import assert from 'node:assert/strict';
import { copyFileSync, existsSync, mkdirSync, readdirSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { check, FUSE_NEEDS, fuseMount, nfscheckCommand, probeHelpers } from '../support/fuse.ts';
import { AS_NOBODY, mustRun, run, scratchFolder, start, writeInto } from '../support/processes.ts';
import { test } from '../support/sandbox.ts';
import { until } from '../support/wait.ts';

test('a hung mount does not hold up the others, and nothing is left behind', FUSE_NEEDS, async (t) => {
  const mounts = [];
  for (let count = 0; count < 7; count++) mounts.push(await fuseMount(t));
  for (const mount of mounts.slice(0, 6)) await mount.hang();
  const { status, statuses, mounts: reports } = await check(['--timeout', '1']);
  assert.deepEqual([status, statuses], [2, [...Array(6).fill('hung'), 'ok']]);
  assert.deepEqual(Object.keys(reports[0]), ['path', 'source', 'fstype', 'status', 'latencyMs', 'detail']);
  await until(async () => (await probeHelpers()).length === 0);
  assert.deepEqual((await check(['--exclude', mounts[0].folder, '--exclude', '/tmp/*/mo?nt/'])).mounts, []);
});

test('it works from inside a hung mount, with that mount first in PATH, and through a link', FUSE_NEEDS, async (t) => {
  const mount = await fuseMount(t);
  const link = join(scratchFolder(), 'link');
  symlinkSync(`${mount.path}/deep`, link);
  const prefix = [
    'sh',
    '-c',
    `cd ${mount.path} && kill -STOP ${mount.daemon.pid} && PATH=${mount.path}:$PATH exec "$@"`,
    'sh',
  ];
  const { mounts } = await check(['--timeout', '0.5', '.', link], { prefix });
  assert.deepEqual(
    mounts.map(({ path, status, source }) => [path, status, source]),
    [
      [mount.path, 'hung', mount.source],
      [link, 'hung', mount.source],
    ],
  );
});

test('the main process never names a watched path in a system call', [...FUSE_NEEDS, 'strace'], async (t) => {
  const mount = await fuseMount(t);
  const trace = join(scratchFolder(), 'trace');
  await check([mount.path, '--write'], { prefix: ['strace', '-f', '-b', 'execve', '-e', 'trace=%file', '-o', trace] });
  const calls = readFileSync(trace, 'utf8')
    .split('\n')
    .filter((line) => !line.includes('execve('));
  assert.ok(calls.some((line) => line.includes('mountinfo')));
  assert.deepEqual(
    calls.filter((line) => line.includes(mount.path)),
    [],
  );
});

test(
  'a probe that cannot be killed holds neither the exit nor the pipe, and no second one joins it',
  FUSE_NEEDS,
  async (t) => {
    // The outer daemon takes each request and then hangs on the inner mount: the kernel then waits past SIGKILL.
    const inner = await fuseMount(t);
    const outer = await fuseMount(t, { backing: inner.path });
    await inner.hang();
    t.after(() => inner.resume());
    const link = join(scratchFolder(), 'link');
    symlinkSync(outer.path, link);
    const args = ['--timeout', '0.5', link];
    assert.deepEqual((await check(args)).statuses, ['hung']);
    const stuck = await probeHelpers();
    assert.equal(stuck.length, 1);
    for (const path of [link, outer.path, `${outer.path}/sub`]) {
      assert.match((await check(['--timeout', '0.5', path])).mounts[0].detail, /an earlier probe has had no answer/);
    }
    assert.deepEqual(await probeHelpers(), stuck);
    inner.resume();
    await until(async () => (await check(args)).status === 0);
  },
);

test(
  'a mount that recovers is seen to, while the helper that probed it is still stuck on another',
  FUSE_NEEDS,
  async (t) => {
    const [inner, plain] = [await fuseMount(t), await fuseMount(t)];
    const outer = await fuseMount(t, { backing: inner.path });
    await Promise.all([inner.hang(), plain.hang()]);
    const args = ['--timeout', '0.5', outer.path, plain.path];
    assert.deepEqual((await check(args)).statuses, ['hung', 'hung']);
    plain.resume();
    for (const _ of [1, 2, 3]) assert.deepEqual((await check(args)).statuses, ['hung', 'ok']);
    assert.ok((await probeHelpers()).length <= 2);
    inner.resume();
    await until(async () => (await probeHelpers()).length === 0);
  },
);

test('killing nfscheck takes its probes with it', FUSE_NEEDS, async (t) => {
  const mount = await fuseMount(t);
  await mount.hang();
  const running = start(t, nfscheckCommand('--timeout', '600', mount.path));
  await until(async () => (await probeHelpers()).length === 1);
  await running.stop('SIGKILL');
  await until(async () => (await probeHelpers()).length === 0);
});

test('slow, denied and unreachable', FUSE_NEEDS, async (t) => {
  const mount = await fuseMount(t);
  const denied = await check([mount.path], { prefix: AS_NOBODY });
  assert.deepEqual([denied.status, denied.statuses], [1, ['denied']]);

  await mount.hang();
  const slow = check(['--warn', '0.02', '--timeout', '60']);
  // A probe is written down once it has been outstanding for 50 ms.
  await until(() =>
    (existsSync('/run/nfscheck') ? readdirSync('/run/nfscheck') : []).some(
      (name) => name.startsWith('probes') && readFileSync(`/run/nfscheck/${name}`, 'utf8').includes(mount.path),
    ),
  );
  mount.resume();
  assert.deepEqual([(await slow).status, (await slow).statuses], [1, ['slow']]);

  await mount.daemon.stop('SIGKILL');
  assert.deepEqual((await check()).statuses, ['unreachable']);
});

test('odd names, bind mounts and covered mounts', FUSE_NEEDS, async (t) => {
  const odd = await fuseMount(t, { name: "a b\tc\nd\\e|'=\x1b[2Jé" });
  const covered = await fuseMount(t);
  const bound = `${odd.folder}/bound`;
  const script = `mkdir "$1/sub" ${bound}$(printf '\\377'); mount --bind "$1/sub" ${bound}*; mount -t tmpfs cover ${covered.path}`;
  await mustRun(['sh', '-ec', script, 'sh', odd.path]);
  await covered.hang();
  try {
    assert.deepEqual(
      (await check()).mounts.map(({ path, status }) => [path, status]),
      [
        [odd.path, 'ok'],
        [`${bound}\ufffd`, 'ok'],
      ],
    );
    assert.deepEqual((await check([covered.path, `${odd.path}/absent`])).statuses, ['not-mounted', 'not-mounted']);
    for (const format of [[], ['--nagios']]) {
      const { stdout } = await run(nfscheckCommand('--type', 'fuse', odd.path, ...format));
      assert.doesNotMatch(stdout.replaceAll('\n', ''), /\p{Cc}/u);
      assert.equal(stdout.split(format.length > 0 ? /[\n|]/ : '\n').length, 3);
    }
  } finally {
    await mustRun(['sh', '-c', `umount -l ${bound}* ${covered.path}; rmdir ${bound}*`]);
  }
});

test('--write leaves nothing, and never writes off a watched mount', FUSE_NEEDS, async (t) => {
  const mount = await fuseMount(t);
  const local = scratchFolder();
  const changed = () => mustRun(['stat', '-c', '%y', mount.source, local]).then((text) => text.split('\n'));
  const before = await changed();
  assert.deepEqual((await check(['--write', mount.path, local])).statuses, ['ok', 'not-mounted']);
  const after = await changed();
  assert.deepEqual([after[0] !== before[0], after[1] !== before[1]], [true, false]);
  await until(() => readdirSync(mount.source).length === 0);
});

test('--fstab finds expected mounts that are missing', FUSE_NEEDS, async (t) => {
  const mount = await fuseMount(t);
  mkdirSync(join(mount.source, 'nested'));
  symlinkSync(mount.path, join(mount.folder, 'alias'));
  const lines = [
    `a ${mount.path}/ fuse`,
    `b ${mount.path}/nested fuse.x ro`,
    `c ${mount.folder}/alias fuse`,
    'd /no\\040such fuse defaults 0 0',
    'e /manual fuse noauto',
    'f /other ext4',
    'broken',
    'g /my data fuse defaults 0 0',
  ];
  const { mounts, stderr } = await check([
    '--fstab-file',
    writeInto(mount.folder, 'fstab', `\ufeff${lines.join('\r\n')}`),
  ]);
  assert.deepEqual(
    mounts.map(({ path, status }) => [path, status]),
    [
      [mount.path, 'ok'],
      [`${mount.path}/nested`, 'not-mounted'],
      [`${mount.folder}/alias`, 'ok'],
      ['/no such', 'not-mounted'],
      [`${mount.folder}/fstab:8`, 'not-mounted'],
    ],
  );
  assert.match(stderr, /fstab:7: skipped/);
});

test('who lists users of a hung mount, and those blocked on it', FUSE_NEEDS, async (t) => {
  const [mount, other] = [await fuseMount(t), await fuseMount(t)];
  copyFileSync('/bin/sleep', join(mount.source, 'sleep'));
  const users = [
    'cd $M; exec sleep 600',
    'exec sleep 600 3<$M/sleep',
    'exec $M/sleep 600',
    'exec unshare -m sleep 600 3<&0',
    'exec unshare -m sh -c "cd $M; exec sleep 600"',
  ].map((script) => start(t, ['sh', '-c', script], { env: { M: mount.path } }));
  for (const { pid } of users) await until(() => readFileSync(`/proc/${pid}/comm`, 'utf8') === 'sleep\n');
  await Promise.all([mount.hang(), other.hang()]);
  // Neither names its mount on the command line.
  const [blocked, elsewhere] = [mount, other].map(({ path }) =>
    start(t, ['sh', '-c', 'test -e $M/x'], { env: { M: path } }),
  );
  for (const { pid } of [blocked, elsewhere])
    await until(() => /request_wait|fuse/.test(readFileSync(`/proc/${pid}/wchan`, 'utf8')));

  const { processes } = JSON.parse(await mustRun(nfscheckCommand('who', `${mount.path}/sub`, '--json')));
  assert.deepEqual(
    processes.map((one) => [one.pid, one.blocked, one.uses.map(({ how }) => how).join()]),
    [
      [users[0].pid, 'no', 'cwd'],
      [users[1].pid, 'no', 'open'],
      [users[2].pid, 'no', 'executable'],
      [users[4].pid, 'no', 'cwd'],
      [blocked.pid, 'yes', ''],
    ],
  );
});

test('watch alarms after N failures, runs the hook, sees recovery, and follows mounts', FUSE_NEEDS, async (t) => {
  const mount = await fuseMount(t, { name: '$(touch pwned)' });
  const folder = scratchFolder();
  const hook = 'echo "$NFSCHECK_PREVIOUS>$NFSCHECK_STATUS $NFSCHECK_PATH" >> changes';
  const watch = start(
    t,
    nfscheckCommand(
      'watch',
      '--type',
      'fuse',
      '-i',
      '0.05',
      '-t',
      '0.5',
      '-w',
      '9',
      '--failures',
      '2',
      '--on-change',
      hook,
      '-D',
    ),
    { cwd: folder },
  );
  await watch.logs({ event: 'change', status: 'ok', previous: 'new' });
  await mount.hang();
  await watch.logs({ event: 'change', status: 'hung', level: 'error' });
  assert.equal(watch.matching({ event: 'failure' }).length, 1);
  await watch.logs({ event: 'check' }, watch.matching({ event: 'check' }).length + 3);
  assert.ok((await probeHelpers()).length <= 1);
  mount.resume();
  const recovery = await watch.logs({ event: 'change', status: 'ok', previous: 'hung' });
  assert.ok(recovery.lastedMs >= 2000, recovery.msg);

  const newcomer = await fuseMount(t);
  await watch.logs({ event: 'change', path: newcomer.path, status: 'ok' });
  await mustRun(['umount', '-l', newcomer.path]);
  await watch.logs({ event: 'hook' }, 3);
  assert.equal(
    readFileSync(join(folder, 'changes'), 'utf8'),
    `ok>hung ${mount.path}\nhung>ok ${mount.path}\nok>gone ${newcomer.path}\n`,
  );
  assert.equal(existsSync(join(folder, 'pwned')), false);

  await mount.hang();
  await watch.logs({ event: 'failure' }, 2);
  assert.equal((await watch.stop()).status, 0, watch.stderr.slice(-500));
});

test('watch reloads its config, and keeps the old one when the new is bad', FUSE_NEEDS, async (t) => {
  const mount = await fuseMount(t);
  const config = (text) => writeInto(mount.folder, 'nfscheck.toml', `interval = 0.05\n${text}`);
  const watch = start(t, nfscheckCommand('watch', '--config', config('')));
  await watch.logs({ event: 'started' });
  config('typs = ["fuse"]');
  watch.child.kill('SIGHUP');
  await watch.logs({ event: 'reload-failed', msg: /nfscheck.toml:2: typs: unknown key \(did you mean types\?\)/ });
  assert.match(
    await mustRun(nfscheckCommand('check-config', config('types = ["fuse"]'))),
    new RegExp(`is valid[^]*${mount.path}`),
  );
  watch.child.kill('SIGHUP');
  await watch.logs({ event: 'change', path: mount.path, status: 'ok' });
});
