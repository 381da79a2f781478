import assert from 'node:assert/strict';
import { existsSync, readFileSync } from 'node:fs';
import { assertSpared, leaker, resreap, scan } from '../support/leakers.ts';
import { bin, isRunning, mustRun, scratchFolder, start, writeInto } from '../support/processes.ts';
import { test } from '../support/sandbox.ts';
import { until } from '../support/wait.ts';

const stateOf = (pid) => /\) (\S) [^)]*$/.exec(readFileSync(`/proc/${pid}/stat`, 'utf8'))[1];

test("workers are not ended one after another over their master's sockets", async (t) => {
  const master = await leaker(t, { outbound: 2, share: 'sockets' });
  const daemon = resreap(t, ['--exe', 'sleep', '--cooldown', '0']);
  const { holders, level } = await daemon.logs({ event: 'sockets-remain', pid: master.sharedPid });
  assert.deepEqual([holders, level], [[master.pid], 'error']);
  await master.perform({ share: 'sockets' });
  await leaker(t, { inbound: 1 });
  const { pid } = await daemon.logs({ restraint: 'shared-sockets', msg: new RegExp(`held by .*pid ${master.pid}\\b`) });
  t.after(() => process.kill(pid, 'SIGKILL'));
  await assertSpared(daemon, master, { pid });
  const [{ outcome }] = await daemon.incidents();
  assert.equal(outcome.aftermath.sockets.remaining, 2);
  assert.match(outcome.detail, new RegExp(`2 of its sockets are still held by .*pid ${master.pid}\\b`));
});

test('processes that share sockets and all fit the rule go together, which is a cure', async (t) => {
  const master = await leaker(t, { outbound: 2, share: 'sockets' });
  const daemon = resreap(t, ['-f', 'leaky|^sleep']);
  await daemon.logs({ event: 'outcome', outcome: 'ended' }, 2);
  assert.deepEqual([isRunning(master.sharedPid), daemon.matching({ event: /sockets-remain|port-held/ })], [false, []]);
  assert.deepEqual(
    (await daemon.incidents()).map(({ outcome }) => outcome.aftermath.sockets.remaining),
    [0, 0],
  );
});

test('a survivor that holds the listening port is named', async (t) => {
  const server = await leaker(t, { inbound: 2, share: 'listener' });
  const daemon = resreap(t, ['-f', 'leaky']);
  const held = new RegExp(`port ${server.port} is still held by sleep \\(pid ${server.sharedPid}\\b`);
  await daemon.logs({ event: 'port-held', level: 'warning', msg: held });
  await daemon.logs({ event: 'outcome', msg: held });
});

test('after an ending for never-accepted connections, the successor may start, even if resreap restarts', async (t) => {
  const args = ['-f', 'leaky', '--cooldown', '0'];
  const daemon = resreap(t, args);
  await leaker(t, { unaccepted: 3 });
  await daemon.logs({ event: 'outcome', outcome: 'ended' });
  const successor = await leaker(t, { unaccepted: 3 });
  await daemon.logs({ restraint: 'starting', pid: successor.pid, msg: /gets 1m to accept/ });
  await daemon.stopCleanly();
  const restarted = resreap(t, args, { stateDir: daemon.stateDir });
  await restarted.logs({ restraint: 'starting', pid: successor.pid });
  await assertSpared(restarted, successor);
  await successor.perform({ listen: 0, inbound: 2 });
  await restarted.logs({ event: 'outcome', outcome: 'ended', pid: successor.pid });
});

test('-f ^java spares a JVM that was started by its path, but names it; --exe ends it', async (t) => {
  const program = process.execPath.split('/').at(-1);
  const [missed, calm] = await Promise.all([leaker(t, { inbound: 2 }), leaker(t, { inbound: 1 })]);
  const advice = new RegExp(`pid ${missed.pid}\\b.*only for its path; use --exe ${program}`);
  const daemon = resreap(t, ['-f', `^${program}`]);
  await daemon.logs({ event: 'matches', matches: 0 });
  await daemon.logs({ event: 'near-miss', level: 'warning', msg: advice });
  await assertSpared(daemon, missed);
  assert.equal(daemon.matching({ event: 'near-miss' }).length, 1);
  assert.match((await scan(['-f', `^${program}`])).report.warnings.join(), advice);
  const config = writeInto(scratchFolder(), 'r.toml', `[[rule]]\nname = "r"\npattern = "^${program}"`);
  assert.match(await mustRun([process.execPath, bin('resreap'), 'check-config', config]), advice);

  const fixed = resreap(t, ['--exe', process.execPath, '-f', 'leaky$']);
  await fixed.logs({ event: 'outcome', outcome: 'ended', pid: missed.pid });
  await assertSpared(fixed, calm);
});

test('--evidence keeps up to 1 MiB of output, and neither its failure nor its timeout vetoes', async (t) => {
  for (const [ending, detail] of [
    ['exit 3', 'exited 3'],
    ['sleep 600', 'timed out after 1.5s'],
  ]) {
    await leaker(t, { inbound: 2 });
    const daemon = resreap(t, [
      '-f',
      'leaky$',
      '--command-timeout',
      '1.5',
      '--evidence',
      `yes dump | head -c 2000000; ${ending}`,
    ]);
    await daemon.logs({ event: 'outcome', outcome: 'ended' });
    const [step] = (await daemon.incidents())[0].steps;
    assert.deepEqual(
      [step.kind, step.detail, step.output.length],
      ['evidence', detail, 2 ** 20 + '\n[the rest was cut]'.length],
    );
    assert.deepEqual(daemon.matching({ msg: /dump\ndump/ }), []);
    await daemon.stopCleanly();
  }
});

test('under SIGSTOP its queue does not count, and what it had accepted does', async (t) => {
  const [queued, guilty] = await Promise.all([leaker(t, { unaccepted: 3 }), leaker(t, { inbound: 2 })]);
  for (const { child, pid } of [queued, guilty]) await until(() => child.kill('SIGSTOP') && stateOf(pid) === 'T');
  const daemon = resreap(t, ['-f', 'leaky', '-w', '0.1']);
  await daemon.logs({ event: 'outcome', outcome: 'ended', pid: guilty.pid });
  await assertSpared(daemon, queued);
  assert.match((await daemon.incidents())[0].diagnosis, /SIGSTOP/);
  queued.child.kill('SIGCONT');
  await daemon.logs({ restraint: 'paused', pid: queued.pid, msg: /catch up/ });
});

test('a master is not ended for the queue of a worker that is stopped', async (t) => {
  const master = await leaker(t, { unaccepted: 3, share: 'listener' });
  await until(() => process.kill(master.sharedPid, 'SIGSTOP') && stateOf(master.sharedPid) === 'T');
  const daemon = resreap(t, ['-f', 'leaky']);
  const named = new RegExp(`pid ${master.pid}\\b.*the paused sleep \\(pid ${master.sharedPid}\\b`);
  await daemon.logs({ event: 'unowned', level: 'warning', msg: named });
  await assertSpared(daemon, master);
  process.kill(master.sharedPid, 'SIGCONT');
  await daemon.logs({ event: 'outcome', outcome: 'ended', pid: master.pid });
});

test('a process that a debugger holds is spared, with a warning', ['root', 'gdb'], async (t) => {
  const held = await leaker(t, { inbound: 2 });
  const debug = start(t, ['gdb', '-q', '-nx', '--readnever', '-p', String(held.pid)]);
  await debug.prints(/\(gdb\) /);
  const daemon = resreap(t, ['-f', 'leaky']);
  await daemon.logs({
    restraint: 'paused',
    level: 'warning',
    msg: new RegExp(`a debugger \\(pid ${debug.pid}\\) holds it`),
  });
  await assertSpared(daemon, held);
  assert.match((await scan()).rowOf(held).protection, /debugger/);
  await debug.stop('SIGKILL');
});

test(
  'a frozen process is spared',
  ['root', () => !existsSync('/sys/fs/cgroup/freezer/tasks') && 'the cgroup v1 freezer'],
  async (t) => {
    const group = `/sys/fs/cgroup/freezer/opswatch-${crypto.randomUUID()}`;
    await mustRun(['mkdir', group]);
    const remove =
      'echo THAWED > $0/freezer.state; until rmdir $0; do xargs -r kill -9 < $0/cgroup.procs; sleep 0.05; done';
    t.after(() => mustRun(['sh', '-c', remove, group]));
    const frozen = await leaker(t, { inbound: 2 });
    await mustRun(['sh', '-c', `echo ${frozen.pid} > $0/cgroup.procs; echo FROZEN > $0/freezer.state`, group]);
    const daemon = resreap(t, ['-f', 'leaky']);
    await daemon.logs({ restraint: 'paused', level: 'warning', msg: /its cgroup is frozen/ });
    await assertSpared(daemon, frozen);
  },
);

test('two resreaps on one state folder keep to one budget', async (t) => {
  const args = ['-f', 'leaky', '--budget', '1', '--cooldown', '0'];
  const first = resreap(t, args);
  const second = resreap(t, args, { stateDir: first.stateDir });
  await Promise.all([first.scans(1), second.scans(1)]);
  await (await leaker(t, { inbound: 2 })).ended;
  const successor = await leaker(t, { inbound: 2 });
  for (const daemon of [first, second]) {
    await daemon.logs({ restraint: 'budget-spent', pid: successor.pid });
    await assertSpared(daemon, successor);
  }
});
