import assert from 'node:assert/strict';
import { test } from 'node:test';
import { LateAnswers } from '../../../../lib/nfs/reading/late-answers.ts';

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
