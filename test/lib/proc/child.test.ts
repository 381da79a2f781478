import assert from 'node:assert/strict';
import { test } from 'node:test';
import { runChild } from '../../../lib/proc/child.ts';

test("a child's output is bounded, and its background jobs do not hold the result", async () => {
  const flood = await runChild('/bin/sh', ['-c', 'head -c 5000000 /dev/zero'], {
    deadlineMs: 20_000,
    maxOutputBytes: 10,
  });
  assert.deepEqual([flood.status, flood.stdout.length, flood.truncated], [0, 10, true]);
  const { status, stdout, timedOut } = await runChild('/bin/sh', ['-c', 'sleep 600 & echo $!'], { deadlineMs: 20_000 });
  process.kill(Number(stdout));
  assert.deepEqual([status, timedOut], [0, false]);
});

test('a child gets overtime while it wants a CPU, and none while it is blocked', async () => {
  const limits = { deadlineMs: 20, overtimeMs: 20_000 };
  const busy = await runChild('/bin/sh', ['-c', 'i=0; while [ $i -lt 100000 ]; do i=$((i+1)); done'], limits);
  const blocked = await runChild('/bin/sleep', ['10'], limits);
  const endless = await runChild('/bin/sh', ['-c', 'while :; do :; done'], { ...limits, overtimeMs: 1 });
  assert.deepEqual([busy.timedOut, blocked.timedOut, endless.timedOut], [false, true, true]);
});
