import assert from 'node:assert/strict';
import { resreap } from '../support/leakers.ts';
import { bin, mustRun, scratchFolder, writeInto } from '../support/processes.ts';
import { test } from '../support/sandbox.ts';
import {
  countOf,
  cShop,
  javaShop,
  linesMarked,
  NATIVE_NEEDS as NEEDS,
  shop,
  withPrivateTmp,
} from '../support/tracing.ts';
import { until } from '../support/wait.ts';

const ended = (daemon, { pid }) => daemon.logs({ event: 'outcome', outcome: 'ended', pid });

test(
  "with trace in a rule, the incident's Where to look is the line that leaks what it was taken for",
  NEEDS,
  async (t) => {
    const target = await shop(t, [await cShop()]);
    const config = writeInto(
      scratchFolder(),
      'c.toml',
      '[[rule]]\nname = "shop"\nexecutable = "shop"\naction = "signal"\ntrace = 3\n',
    );
    const daemon = resreap(t, ['--config', config]);
    await ended(daemon, target);
    const text = await mustRun([process.execPath, bin('resreap'), 'incidents', 'last', '--state-dir', daemon.stateDir]);
    const [line] = linesMarked('shop.c', 'LEAK socket');
    assert.match(
      text,
      new RegExp(
        `Where to look: ${line} in leaks opened \\d+ TCP sockets in CLOSE_WAIT to 127.0.0.1:${target.closing}`,
      ),
    );
    assert.match(text, /trace watched for [\s\S]*\| .* of the file \/etc\/passwd[\s\S]*signal SIGTERM/);
    await daemon.stopCleanly();
  },
);

test('a process that runs out of descriptors is not kept waiting for its trace', NEEDS, async (t) => {
  const target = await shop(t, [await cShop()]);
  const daemon = resreap(t, ['--pid', String(target.pid), '--trace', '600']);
  await daemon.logs({ event: 'tracing' });
  await mustRun(['prlimit', `--pid=${target.pid}`, `--nofile=${countOf(target.pid, 'fd')}`]);
  await ended(daemon, target);
});

test('a tracer that hangs does not hold up the cure, and nor does a stop of resreap wait for one', NEEDS, async (t) => {
  const target = await shop(t, [await cShop()]);
  const stopped = resreap(t, ['--pid', String(target.pid), '--trace', '600']);
  await stopped.logs({ event: 'tracing' });
  await stopped.stopCleanly();

  const daemon = resreap(t, ['--pid', String(target.pid), '--trace', '4']);
  const findHelper = () => mustRun(['sh', '-c', `pgrep -P ${daemon.pid} -x resreap-tracer || true`]);
  const helper = Number(await until(findHelper));
  process.kill(helper, 'SIGSTOP');
  t.after(() => process.kill(helper, 'SIGKILL'));
  await ended(daemon, target);
  assert.match(
    daemon.matching({ event: 'trace' })[0].msg,
    /cannot trace .*: no answer within 10s; going on without that/,
  );
});

test('a trace that is refused costs a warning, and the action follows', ['root', 'javac'], async (t) => {
  const args = await javaShop('-XX:+DisableAttachMechanism');
  const target = await shop(t, [...withPrivateTmp(args.at(-2)), 'java', ...args]);
  const daemon = resreap(t, ['--pid', String(target.pid), '--trace', '600']);
  await ended(daemon, target);
  const [{ steps, diagnosis }] = await daemon.incidents();
  assert.match(steps[0].detail, /^failed: it runs with -XX:\+DisableAttachMechanism/);
  assert.match(diagnosis, /connections to /);
});
