import assert from 'node:assert/strict';
import { createServer } from 'node:net';
import { FUSE_NEEDS, fuseMount } from '../support/fuse.ts';
import { hoarder, withInotifyLimit } from '../support/hoarder.ts';
import { assertSpared, resreap, scan } from '../support/leakers.ts';
import { AS_NOBODY, bin, freePort, listen, mustRun, run, scratchFolder, start } from '../support/processes.ts';
import { test } from '../support/sandbox.ts';
import { until } from '../support/wait.ts';

const NEEDS = ['root', '/usr/bin/python3'];
const inspectCommand = ({ pid }, ...args) => [
  process.execPath,
  bin('resreap'),
  'inspect',
  String(pid),
  '-i',
  '0.5',
  ...args,
];
const inspect = async (target) => JSON.parse(await mustRun(inspectCommand(target, '--json')));

test('inspect names each kind of descriptor, as text, and points at the group that grows', NEEDS, async (t) => {
  const port = await listen(t, createServer());
  const folder = scratchFolder();
  const target = await hoarder(t, [
    `keep(30, lambda: socket.create_connection(('127.0.0.1', ${port})))`,
    `server = socket.socket(socket.AF_UNIX); server.bind('${folder}/db'); server.listen(9)`,
    `keep(4, lambda: (one := socket.socket(socket.AF_UNIX), one.connect('${folder}/db'), server.accept()))`,
    `big = open('${folder}/old.log', 'w'); big.write('x' * 2**20); big.flush(); os.dup(big.fileno()); os.unlink(big.name)`,
    `keep(3, lambda: open('${folder}/\\x1b[2J', 'w')); keep(5, select.epoll); keep(2, inotify); keep(7, socket.socket)`,
    "drip(0.02, lambda: open('/etc/passwd'))",
  ]);
  await until(() => target.perform('print("ready" if len(kept) > 70 else "")').then(() => /ready/.test(target.stdout)));
  const text = await mustRun(inspectCommand(target));
  for (const expected of [
    `30 +TCP sockets in ESTABLISHED to 127.0.0.1:${port}`,
    `4 +Unix sockets to ${folder}/db`,
    `4 +Unix sockets accepted on ${folder}/db`,
    `2 +descriptors of the deleted file ${folder}/old.log \\(pinning 1 MiB\\)`,
    `3 +descriptors of the file ${folder}/\\\\u001b\\[2J`,
    '5 +epoll instances',
    '2 +inotify instances',
    '7 +TCP sockets that ended or never connected',
    '\\+\\d+ +descriptors of the file /etc/passwd',
    'Where to look: \\d+ of its \\d+ descriptors are of the file /etc/passwd, and growing; ',
  ]) {
    assert.match(text, new RegExp(expected));
  }
  const denied = await run([...AS_NOBODY, ...inspectCommand(target)]);
  assert.deepEqual([denied.status, /run resreap as root/.test(denied.stderr)], [3, true]);
});

test('inspect answers for a process that is blocked on a dead mount', [...NEEDS, ...FUSE_NEEDS], async (t) => {
  const mount = await fuseMount(t);
  const target = await hoarder(t, [
    `keep(25, lambda: open('${mount.path}/data', 'w')); gone = open('${mount.path}/gone', 'w'); os.unlink(gone.name)`,
  ]);
  await mount.hang();
  target.child.stdin.write('os.fstat(gone.fileno())\n');
  const { groups, diagnosis } = await inspect(target);
  assert.equal(groups.find(({ kind }) => kind === 'deleted file').pinnedBytes, null);
  assert.match(diagnosis, new RegExp(`25 of its .* ${mount.path}/data`));
  assert.doesNotMatch(target.stdout, /done 1/);
});

test(
  'a user out of inotify instances is seen by scan, reported by -o, and ended only by --inotify-max',
  NEEDS,
  async (t) => {
    // The child's copies are not instances of their own.
    const target = await hoarder(
      t,
      [
        'keep(10, inotify)',
        'os.fork() or (os.close(1), os.close(2), libc.prctl(1, 9), time.sleep(600))',
        'exhaust(inotify)',
      ],
      withInotifyLimit(40),
    );
    const { status, rowOf, report } = await scan();
    assert.deepEqual([status, rowOf(target).status], [1, 'full']);
    assert.match(report.warnings.join(), /holds 40 of the 40 inotify instances of uid 0, of which there can be 40/);
    assert.match((await inspect(target)).diagnosis, /40 of its 40 inotify instances/);

    const reporting = resreap(t, ['-o', '90%']);
    await reporting.logs({ event: 'restrained', pid: target.pid, msg: /only --inotify-max acts on that/ });
    await assertSpared(reporting, target);
    await reporting.stopCleanly();
    const acting = resreap(t, ['--inotify-max', '90%']);
    await acting.logs({ event: 'outcome', outcome: 'ended', trigger: 'inotify', pid: target.pid });
    assert.match((await acting.incidents())[0].diagnosis, /file watchers/);
  },
);

test('--open-growth ends a steady leak far below its limit, and spares a single step', NEEDS, async (t) => {
  const stepper = await hoarder(t, ['pass']);
  const daemon = resreap(t, ['--open-growth', '20', '--growth-window', '3', '-f', 'hoarder']);
  await daemon.scans(2);
  await stepper.perform("keep(200, lambda: open('/dev/null'))");
  const leaking = await hoarder(t, ['drip(0.03, os.pipe)']);
  await daemon.logs({ event: 'outcome', outcome: 'ended', trigger: 'descriptor-growth', pid: leaking.pid });
  await assertSpared(daemon, stepper);
  assert.match((await daemon.incidents())[0].diagnosis, /are pipes, and growing/);
});

test(
  '--open-growth spares a server whose clients leak connections, and names them; -o still ends it',
  [...NEEDS, 'redis-server'],
  async (t) => {
    const [port, path] = [await freePort(), `${scratchFolder()}/redis`];
    const redis = start(t, ['redis-server', '--port', `${port}`, '--unixsocket', path, '--save', '']);
    await redis.prints(/ready to accept/i);
    const daemon = resreap(t, [
      '--open-growth',
      '20',
      '--growth-window',
      '3',
      '--exe',
      'redis-server',
      '--exe',
      'redis-check-rdb',
    ]);
    const overTcp = await hoarder(t, [`drip(0.05, lambda: socket.create_connection(('127.0.0.1', ${port})))`]);
    const overUnix = await hoarder(t, [
      `drip(0.05, lambda: (one := socket.socket(socket.AF_UNIX), one.connect('${path}')))`,
    ]);
    // On a slow host a scan's count of clients lags, and an action starts, to be withdrawn by its fresh count.
    const { msg } = await daemon.logs({ event: 'restrained', pid: redis.pid, msg: /live connections/ });
    for (const { pid } of [overTcp, overUnix])
      assert.match(msg, new RegExp(`live connections from .*\\(pid ${pid}\\) with \\d+`));
    await assertSpared(daemon, redis);
    await resreap(t, ['-o', '40', '--pid', `${redis.pid}`]).logs({ event: 'signal', pid: redis.pid });
  },
);

test('--open-growth reports a process that is at its limit, with the flag that ends it', NEEDS, async (t) => {
  const full = await hoarder(t, ["exhaust(lambda: open('/dev/null'))"], ['prlimit', '--nofile=64']);
  const args = ['--open-growth', '20', '-f', 'hoarder'];
  const daemon = resreap(t, args);
  const { msg } = await daemon.logs({ event: 'restrained', level: 'warning', pid: full.pid });
  await assertSpared(daemon, full);
  assert.equal((await scan(args)).rowOf(full).status, 'full');
  await resreap(t, [...args, ...msg.match(/-o \S+/)[0].split(' ')]).logs({
    event: 'outcome',
    outcome: 'ended',
    pid: full.pid,
  });
});
