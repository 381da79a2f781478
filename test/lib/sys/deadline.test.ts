import assert from 'node:assert/strict';
import { test } from 'node:test';
import { isLate, Lane } from '../../../lib/sys/deadline.ts';
import { until } from '../../support/wait.ts';

test('behind a stuck job, callers fail at once, and the last job of each key still runs', async () => {
  const lane = new Lane(5);
  const ran = [];
  let release;
  const stuck = new Promise((resolve) => (release = resolve));
  await assert.rejects(
    lane.run(() => stuck),
    isLate,
  );
  for (const [name, key] of [['old', 'a'], ['keyless'], ['other', 'b'], ['new', 'a']]) {
    await assert.rejects(
      lane.run(async () => ran.push(name), key),
      isLate,
    );
  }
  assert.deepEqual(ran, []);
  release();
  await until(() => ran.length === 2);
  assert.deepEqual(ran, ['new', 'other']);
});
