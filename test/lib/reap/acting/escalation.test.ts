import assert from 'node:assert/strict';
import { test } from 'node:test';
import { escalate, escalationOf } from '../../../../lib/reap/acting/escalation.ts';

test('an escalation ends at its first SIGKILL', () => {
  assert.deepEqual(escalationOf(['SIGKILL', 'SIGTERM']), ['SIGKILL']);
  assert.deepEqual(escalationOf(['SIGQUIT']), ['SIGQUIT', 'SIGKILL']);
});

test('each later signal needs its cause confirmed', async () => {
  for (const [exitsAt, clearedAt, sent, result] of [
    ['SIGTERM', undefined, 'SIGQUIT SIGTERM', 'ended'],
    ['SIGKILL', undefined, 'SIGQUIT SIGTERM SIGKILL', 'ended'],
    [undefined, undefined, 'SIGQUIT SIGTERM SIGKILL', 'survived'],
    ['SIGKILL', 'SIGQUIT', 'SIGQUIT', 'signalled'],
    ['SIGKILL', 'SIGTERM', 'SIGQUIT SIGTERM', 'signalled'],
  ]) {
    const signals = [];
    const hasExited = () => signals.includes(exitsAt);
    const ending = await escalate(
      { signal: () => true, hasExited, waitForExit: hasExited },
      {
        signals: ['SIGQUIT', 'SIGTERM'],
        onSignal: (signal) => signals.push(signal),
        reasonToStop: () => (signals.includes(clearedAt) ? 'it no longer offends' : undefined),
      },
    );
    assert.deepEqual([signals.join(' '), ending.result], [sent, result]);
  }
});
