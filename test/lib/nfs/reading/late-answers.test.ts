import assert from 'node:assert/strict';
import { test } from 'node:test';
import { LateAnswers } from '../../../../lib/nfs/reading/late-answers.ts';
import { pause } from '../../../../lib/sys/clock.ts';

test('an answer that comes late goes to the next asker, once, and closing ends what is open', async () => {
  const late = new LateAnswers();
  const asked = [];
  const ask = () => late.ask('key', (_, stop) => new Promise((resolve) => asked.push({ resolve, stop })), 5);
  await assert.rejects(ask(), /no answer within/);
  await assert.rejects(ask(), /no answer within/);
  assert.equal(asked.length, 1);
  asked[0].resolve('late');
  assert.equal(await ask(), 'late');
  await assert.rejects(ask(), /no answer within/);
  late.close();
  assert.equal(asked[1].stop.aborted, true);
});

test('while answers stay slow, each check gets the one that was asked for at the last', async () => {
  const late = new LateAnswers();
  const asked = [];
  const ask = (waitMs) => late.ask('key', () => new Promise((resolve) => asked.push(resolve)), waitMs);
  await assert.rejects(ask(5), /no answer within/);
  for (const turn of [0, 1, 2]) {
    await pause(10);
    asked[turn](turn);
    assert.equal(await ask(5), turn);
  }
  asked[3]('quick');
  assert.deepEqual([await ask(60_000), asked.length], ['quick', 4]);
});
