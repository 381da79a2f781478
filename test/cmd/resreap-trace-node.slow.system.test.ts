import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { mustRun, start } from '../support/processes.ts';
import { test } from '../support/sandbox.ts';
import { LEAKS, leftInTmp, refusal, shop, trace, traceCommand, withPrivateTmp } from '../support/tracing.ts';
import { until } from '../support/wait.ts';

const idleNode = (t, script, flags = [], prefix = []) =>
  shop(t, [
    ...prefix,
    process.execPath,
    ...flags,
    '-e',
    `${script}; let n = 0; setInterval(() => console.log('round ' + ++n), 50)`,
  ]);
const listensOn = async (port) => (await mustRun(['ss', '-Hltn', `sport = ${port}`])) !== '';
const isPlain = (target) => /plain\n$/.test(target.stdout);

test(
  'the port is closed while the trace runs, and the hooks go on time when resreap is killed',
  ['root'],
  async (t) => {
    const target = await shop(t, [...withPrivateTmp(LEAKS), process.execPath, join(LEAKS, 'shop.mjs')]);
    const doomed = start(t, traceCommand(target.pid, '--inspector', '--duration', '5'));
    await target.prints(/hooked/);
    await until(async () => !(await listensOn(9229)));
    assert.ok(!isPlain(target));
    await mustRun(['pkill', '-KILL', '-P', String(doomed.pid)]);
    await doomed.stop('SIGKILL');
    await until(() => isPlain(target) && leftInTmp(target.pid).length === 0);
  },
);

test('an inspector that was open stays open, and one in another network namespace is reached', ['root'], async (t) => {
  const debugged = await idleNode(t, '', ['--inspect=9333']);
  assert.equal((await trace(debugged, 0.1, '--inspector')).runtime, 'node');
  assert.equal(await listensOn(9333), true);
  const contained = await idleNode(t, '', [], ['unshare', '-n', 'sh', '-c', 'ip link set lo up; exec "$@"', '-']);
  assert.equal((await trace(contained, 0.1, '--inspector')).runtime, 'node');
});

test('the address is read from memory, where neither a title nor a call of its own hides it', ['root'], async (t) => {
  const titled = await idleNode(t, "process.title = 'shop'", ['--inspect-port=9555']);
  assert.equal((await trace(titled, 0.1, '--inspector')).runtime, 'node');
  assert.match(titled.stderr, /ws:\/\/127\.0\.0\.1:9555/);

  const debuggedOnce = await idleNode(t, "inspector.open(9556, '0.0.0.0'); inspector.close()");
  assert.match(await refusal(debuggedOnce, ['--inspector']), /would let other hosts in/);
  assert.equal(debuggedOnce.stderr.match(/Debugger listening/g).length, 1);
});

test('no signal is sent unless it is asked for and safe', async (t) => {
  const cases = [
    ['', [], [], /allow that with --inspector/],
    ["process.on('SIGUSR1', Date).off('SIGUSR1', Date)", [], ['--inspector'], /SIGUSR1.*would end it/],
    ['', ['--inspect-port=0.0.0.0:9229'], ['--inspector'], /would let other hosts in/],
    ["process.title = 'shop'", ['--inspect-port=0.0.0.0:9229'], ['--inspector'], /let other hosts in/],
    ['', ['--inspect_port=0.0.0.0:9229'], ['--inspector'], /would let other hosts in/],
    ['', [], ['--inspector'], /would let other hosts in/, ['env', 'NODE_OPTIONS="--inspect-port=0.0.0.0:9229"']],
    ['', ['--inspect-port', '9444'], ['--inspector'], /another process listens on its inspector's port, 9444/],
  ];
  const squatter = createServer().listen(9444, '127.0.0.1');
  t.after(() => squatter.close());
  await once(squatter, 'listening');
  for (const [script, flags, args, expected, prefix] of cases) {
    const target = await idleNode(t, script, flags, prefix);
    assert.match(await refusal(target, args), expected);
    await target.goesOn();
    assert.equal(target.stderr, '');
  }
});
