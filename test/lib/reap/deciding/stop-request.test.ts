import assert from 'node:assert/strict';
import { test } from 'node:test';
import { wasStoppedByOthers } from '../../../../lib/reap/deciding/stop-request.ts';

const BEGAN = { type: 'stop' };
const DONE = { type: 'stop', result: 'done' };
const CIRCLE = [{ stopsWithIt: ['shop.service'] }];
const LEFT_EARLY = { leftActiveUs: 5, mainExitedUs: 9 };

test("a stop is somebody else's unless our signal explains it", () => {
  for (const [name, isOthers, { before, now, ...rest }] of [
    ['its main process exited', false, { now: { leftActiveUs: 9, mainExitedUs: 5 } }],
    ['it left `active` first', true, { now: LEFT_EARLY }],
    ['it said STOPPING=1', false, { before: { canAnnounceStop: true }, now: LEFT_EARLY }],
    ['a stop job joined a stop under way', true, { records: [DONE] }],
    ['a stop job was seen, with no journal', true, { sawStopJob: true }],
    ['Restart= made a job', false, { records: [{ type: 'restart', result: 'done' }] }],
    ['a bound target stopped it in turn', false, { dependents: CIRCLE, sawStopJob: true, records: [DONE] }],
    ['somebody stopped that target', true, { dependents: CIRCLE, records: [BEGAN, DONE] }],
  ]) {
    const unit = { name: 'shop.service', leftActiveUs: 0, mainExitedUs: 0 };
    const evidence = { before: { ...unit, ...before }, now: { ...unit, ...now }, dependents: [], records: [], ...rest };
    assert.equal(wasStoppedByOthers(evidence), isOthers, name);
  }
});
