import assert from 'node:assert/strict';
import { readdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { mustRun, scratchFolder, start } from '../support/processes.ts';
import { test } from '../support/sandbox.ts';
import {
  AS_SERVICE_USER,
  assertNames,
  CLIENTS_NEEDS,
  compile,
  countOf,
  javaClients,
  jvmShop,
  leftInTmp,
  linesMarked,
  refusal,
  shop,
  siteMarked,
  trace,
  traceCommand,
} from '../support/tracing.ts';
import { until } from '../support/wait.ts';

const NEEDS = ['root', 'javac'];

const threadNames = (pid) =>
  readdirSync(`/proc/${pid}/task`).flatMap((id) => {
    try {
      return readFileSync(`/proc/${pid}/task/${id}/comm`, 'utf8').trim();
    } catch {
      return [];
    }
  });
const isTraced = ({ pid }) => threadNames(pid).includes('resreap-trace');
const helpers = async () =>
  (await mustRun(['sh', '-c', 'pgrep -x resreap-tracer || true'])).split('\n').filter(Boolean);

test('a client whose class loader hides the agent is left unhooked, and goes on working', CLIENTS_NEEDS, async (t) => {
  const target = await shop(t, await javaClients({ main: ['Isolating', 'Clients'] }), 'http');
  const report = await trace(target, 5);
  assert.ok(siteMarked(report, 'Clients.java', 'LEAK sendAsync borrows'));
  assert.equal(siteMarked(report, 'Clients.java', 'LEAK enqueue borrows'), undefined);
  await target.goesOn();
  assert.doesNotMatch(target.stderr, /NoClassDefFoundError/);
});

test('one leak in 500 is found while four threads connect flat out', NEEDS, async (t) => {
  assertNames(await trace(await jvmShop(t, 'needle'), 6), 'Shop.java', 'NEEDLE');
});

test('the collector still closes dropped files during a trace, and their line is not blamed', NEEDS, async (t) => {
  const report = await trace(await jvmShop(t, 'drops', { flags: ['-Xmx32m'] }), 4);
  assert.deepEqual(report.sites, []);
  assert.ok(report.grownBy < 12, `it grew by ${report.grownBy}`);
});

test('a JVM that is pid 1 of a container with its own users is traced from the host', NEEDS, async (t) => {
  const container = await jvmShop(t, 'leaks', {
    prefix: [...AS_SERVICE_USER, 'unshare', '-Urpfm', '--mount-proc', '--kill-child'],
  });
  const pid = Number(await mustRun(['pgrep', '-P', String(container.pid)]));
  t.after(() => process.kill(pid, 'SIGKILL'));
  assert.match(readFileSync(`/proc/${pid}/status`, 'utf8'), /^NSpid:.*\t1$/m);
  assertNames(await trace({ pid }, 4), 'Shop.java');
});

test('100 traces, some killed midway, leave it serving with no more threads or descriptors', NEEDS, async (t) => {
  const fixedThreads = ['-XX:+UseSerialGC', '-XX:-UseDynamicNumberOfCompilerThreads'];
  const target = await jvmShop(t, 'correct', { flags: fixedThreads });
  const { pid } = target;
  await trace(target, 0.1);
  await until(() => !isTraced(target));
  // Each round holds a socket for a moment, so take the least.
  let descriptors = Number.POSITIVE_INFINITY;
  for (let look = 0; look < 20; look++) descriptors = await sleep(7, Math.min(descriptors, countOf(pid, 'fd')));
  const threads = countOf(pid, 'task');

  for (let count = 2; count <= 100; count++) {
    if (count % 10 !== 0) {
      assert.equal((await trace(target, 0.01)).runtime, 'jvm');
      continue;
    }
    const killsHelper = count % 20 === 0;
    const doomed = start(t, traceCommand(pid, '--duration', killsHelper ? '1' : '600'));
    await until(() => isTraced(target) || doomed.child.exitCode !== null);
    if (killsHelper) await mustRun(['sh', '-c', `pkill -KILL -P ${doomed.pid} || true`]);
    await doomed.stop('SIGKILL');
    await until(async () => !isTraced(target) && (await helpers()).length === 0);
  }
  await until(
    () => countOf(pid, 'fd') <= descriptors && countOf(pid, 'task') <= threads && leftInTmp(pid).length === 0,
    () =>
      `${descriptors} descriptors and ${threads} threads: ${countOf(pid, 'fd')}, ${threadNames(pid)}, ${leftInTmp(pid)}`,
  );
  await target.goesOn();
});

test('Ctrl-C gives the report so far, and a second trace takes over from the first', NEEDS, async (t) => {
  const target = await jvmShop(t, 'leaks');
  const first = start(t, traceCommand(target.pid, '--duration', '600'));
  await until(() => isTraced(target));
  const second = start(t, traceCommand(target.pid, '--duration', '600'));
  assert.match((await first.ended).stdout, /another took its place/);
  for (let pair = 0; pair < 12; pair++) await target.goesOn();
  const { status, stdout } = await second.stop('SIGINT');
  assert.equal(status, 0);
  assert.ok(stdout.includes(`${linesMarked('Shop.java', 'LEAK socket')} in Shop.leaks`), stdout);
  assert.match(stdout, /\nWhere to look: Shop\.java:\d+ /);
});

test('a JVM that cannot be traced is told why, and is not harmed', NEEDS, async (t) => {
  const loseSocket = (pid) => rmSync(`/proc/${pid}/root/tmp/.java_pid${pid}`);
  const leaveNoRoom = (pid) => mustRun(['prlimit', `--pid=${pid}`, `--nofile=${countOf(pid, 'fd') + 8}`]);
  const bareRuntime = await compile('jlink', '--add-modules', 'java.base', '--output', 'jre');
  const cases = [
    [{ flags: ['-Xrs'] }, /would not catch the SIGQUIT.*-Xrs/, loseSocket],
    [{ flags: ['-XX:+DisableAttachMechanism'] }, /DisableAttachMechanism; restart/],
    [{ prefix: ['env', 'JAVA_TOOL_OPTIONS=-XX:+DisableAttachMechanism'] }, /DisableAttachMechanism; restart/],
    [{ flags: ['-XX:-EnableDynamicAgentLoading'] }, /restart it with -XX:\+EnableDynamicAgentLoading/],
    [{ java: join(bareRuntime, 'jre/bin/java') }, /add the module java.instrument/],
    [{ tmp: 'ro' }, /needs a \/tmp that it can write to: read-only/],
    [{}, /attaching needs 12; raise its limit/, leaveNoRoom],
  ];
  for (const [options, expected, prepare] of cases) {
    const target = await jvmShop(t, 'correct', options);
    await prepare?.(target.pid);
    assert.match(await refusal(target), expected);
    await target.goesOn();
    assert.doesNotMatch(target.stdout, /thread dump/);
    assert.deepEqual(leftInTmp(target.pid), []);
    await target.stop('SIGKILL');
  }
});

test("nothing that is planted in the target's /tmp is followed or run", NEEDS, async (t) => {
  const target = await jvmShop(t, 'correct', { prefix: AS_SERVICE_USER });
  const tmp = `/proc/${target.pid}/root/tmp`;
  const precious = join(scratchFolder(), 'precious');
  writeFileSync(precious, 'unchanged');
  writeFileSync(`${tmp}/.resreap-agent-v2.jar`, 'not ours', { mode: 0o666 });
  assert.match(await refusal(target), /another user's \/tmp\/.resreap-agent-v2.jar is in the way/);

  rmSync(`${tmp}/.resreap-agent-v2.jar`);
  symlinkSync(precious, `${tmp}/.resreap-agent-v2.jar`);
  await mustRun(['chown', '-h', '4321', `${tmp}/.resreap-agent-v2.jar`]);
  assert.equal((await trace(target, 0.1)).runtime, 'jvm');
  assert.equal(readFileSync(precious, 'utf8'), 'unchanged');
});
