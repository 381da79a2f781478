import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { FUSE_NEEDS, fuseMount } from '../support/fuse.ts';
import { leaker, resreap } from '../support/leakers.ts';
import { isRunning, scratchFolder, start, writeInto } from '../support/processes.ts';
import { test } from '../support/sandbox.ts';
import { until } from '../support/wait.ts';

const CONFIG = '[[rule]]\nname = "leaks"\npattern = "leaky$"\naction = "signal"\nbudget = 1';
const PATIENCE_MS = 240_000;

test(
  'with a fiftieth of a CPU, resreap still starts, acts, and stores its record and its budget',
  ['taskset'],
  async (t) => {
    const guilty = await leaker(t, { inbound: 2 });
    const config = writeInto(scratchFolder(), 'resreap.toml', CONFIG);
    // The load shares one CPU with resreap, and leaves the others to the test.
    const starved = ['taskset', '-c', `${availableParallelism() - 1}`];
    const load = start(t, [
      ...starved,
      'sh',
      '-c',
      'for _ in $(seq 50); do while [ -e /proc/$$ ]; do :; done & done; wait',
    ]);
    const daemon = resreap(t, ['--config', config], { prefix: starved, interval: '2' });
    await until(
      () => daemon.matching({ event: 'outcome' })[0],
      () => daemon.stderr,
      PATIENCE_MS,
      500,
    );
    load.child.kill('SIGKILL');
    assert.equal(isRunning(guilty.pid), false);

    const incident = await until(async () => (await daemon.incidents()).find(({ outcome }) => outcome));
    assert.deepEqual([incident.outcome.result, incident.steps[0].detail], ['ended', 'SIGTERM']);
    assert.ok(incident.descriptors.open > 2 && incident.process.commandLine.endsWith('leaky'));
    assert.equal(JSON.parse(readFileSync(`${daemon.stateDir}/budget.json`, 'utf8')).spends.length, 1);
  },
);

test(
  'a config that never answers ends the start with a status after which systemd tries again',
  FUSE_NEEDS,
  async (t) => {
    const { path, source, hang } = await fuseMount(t);
    writeInto(source, 'resreap.toml', CONFIG);
    await hang();
    const daemon = resreap(t, ['--config', `${path}/resreap.toml`]);
    await until(() => daemon.stderr.includes('no answer'), undefined, PATIENCE_MS, 500);
    assert.equal((await daemon.ended).status, 3);
  },
);
