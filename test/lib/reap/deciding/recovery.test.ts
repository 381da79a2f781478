import assert from 'node:assert/strict';
import { test } from 'node:test';
import { nextStep, RESPAWN_MS, START_MS } from '../../../../lib/reap/deciding/recovery.ts';

const UNIT = { isJob: false, launchedTarget: true, respawnMs: RESPAWN_MS, phase: 'running', status: 'active' };
const STOPPED = { phase: 'stopped', status: 'inactive' };
const OFF = { objection: 'reviving is turned off' };
const NO_PORT = { owed: ['port 80'] };
const MAILER_DOWN = { dependents: { down: ['mailer.service'], areChanging: false } };
const after = (seconds, ...tried) => ({ waitedMs: seconds * 1000, tried });
const LATE = START_MS / 1000;

for (const [name, supervisor, facts, progress, expected] of [
  ['all is back', {}, {}, {}, 'settle'],
  ['all has been back for a while', {}, {}, { steadyMs: 2000 }, 'back'],
  ['the unit has stopped', STOPPED, NO_PORT, {}, 'start'],
  [
    'it stopped again after our start',
    STOPPED,
    NO_PORT,
    after(1, 'start'),
    'down: it was started again, but is inactive',
  ],
  ['it stopped after our restart', STOPPED, {}, after(1, 'restart'), 'down'],
  ['reviving is off', { ...STOPPED, ...OFF }, NO_PORT, {}, 'down: reviving is turned off'],
  ['reviving is off, but its socket listens', { ...STOPPED, ...OFF, startsOnDemand: true }, {}, {}, 'settle'],
  ['somebody else stopped it', { ...STOPPED, leftToOthers: 'was stopped' }, NO_PORT, {}, 'left-to-others'],
  ['it was a job', { ...STOPPED, isJob: true }, NO_PORT, {}, 'finished'],
  ['systemd is at work on it', { phase: 'changing' }, NO_PORT, after(100), 'wait'],
  ['systemd never finishes', { phase: 'changing' }, NO_PORT, after(LATE), 'unknown'],
  ['its container has just been deleted', { phase: 'gone' }, NO_PORT, after(1), 'wait'],
  ['no container has taken its name', { phase: 'gone' }, NO_PORT, after(5), 'down: it was deleted'],
  ['a wrapper may yet start another', {}, NO_PORT, after(4), 'wait'],
  ['a wrapper has outlived it', {}, NO_PORT, after(5), 'restart'],
  ['a wrapper has outlived it, and reviving is off', OFF, NO_PORT, after(5), 'down: reviving is turned off'],
  ['a wrapper is busy with something', {}, { ...NO_PORT, newcomer: 'other' }, after(29), 'wait'],
  ['a wrapper is only busy', {}, { ...NO_PORT, newcomer: 'other' }, after(30), 'restart'],
  ['its successor is slow', {}, { ...NO_PORT, newcomer: 'successor' }, after(LATE - 1), 'wait'],
  ['its successor never listens', {}, { ...NO_PORT, newcomer: 'successor' }, after(LATE), 'down: it has been starting'],
  ['the restarted unit is slow', { hasRestarted: true }, NO_PORT, after(LATE - 1), 'wait'],
  ['our restart did not help', {}, NO_PORT, after(LATE, 'restart'), 'down'],
  ['the unit serves others', {}, { ...NO_PORT, servedByOthers: ['port 81'] }, after(5), 'down: .* on port 81'],
  ['the unit only hosted it', { launchedTarget: false }, NO_PORT, after(5), 'down: the program was started later'],
  ['the kubelet backs off', { respawnMs: START_MS }, NO_PORT, after(100), 'wait'],
  ['a bound unit is down', MAILER_DOWN, {}, {}, 'start-dependents'],
  ['both are down', { ...STOPPED, ...MAILER_DOWN }, {}, {}, 'start'],
  ['a bound unit is starting', { dependents: { down: ['a'], areChanging: true } }, {}, after(9), 'wait'],
  ['a bound unit did not start', MAILER_DOWN, {}, after(1, 'start-dependents'), 'down'],
  ['a bound unit is down, and reviving is off', { ...MAILER_DOWN, ...OFF }, {}, {}, 'down: reviving is turned off'],
  ['nothing supervises it, so far', undefined, NO_PORT, after(4), 'wait'],
  ['nothing supervises it', undefined, NO_PORT, after(5), 'down: nothing has started it again'],
  ['nothing supervises it, and it had no port', undefined, {}, { steadyMs: 2000 }, 'back'],
]) {
  test(`when ${name}: ${expected}`, () => {
    const step = nextStep(
      {
        supervisor: supervisor && { ...UNIT, ...supervisor },
        owed: [],
        servedByOthers: [],
        newcomer: 'none',
        ...facts,
      },
      { tried: [], waitedMs: 0, steadyMs: 0, ...progress },
    );
    assert.match(
      `${step.remedy ?? step.kind}: ${step.reason}`,
      new RegExp(`^${expected}${expected.includes(':') ? '' : ':'}`),
    );
  });
}
