import assert from 'node:assert/strict';
import { test } from 'node:test';
import { diagnoseAutomount } from '../../../../lib/nfs/deciding/automount.ts';
import { mountOf } from '../../../support/mounts.ts';

test('an automount is idle only if nothing is known against it', () => {
  const unit = { name: 'm.mount', loadState: 'loaded', activeState: 'inactive', result: 'success' };
  const pinged = (result) => ({ result, server: { address: '10.0.0.1', port: 2049 } });
  for (const [facts, status] of [
    [{ unit, server: pinged('answers') }, 'idle'],
    [{ server: pinged('wrong-service') }, 'idle'],
    [{ daemon: 'gone' }, 'unreachable'],
    [{ daemon: 'stopped' }, 'unreachable'],
    [{ unit: { ...unit, activeState: 'failed' } }, 'unreachable'],
    [{ unit: { ...unit, loadState: 'masked' } }, 'unreachable'],
    [{ server: pinged('silent') }, 'unreachable'],
    [{ server: 'unknown name' }, 'unreachable'],
    [{ server: 'no lookup' }, 'denied'],
    [{ unitFailure: 'no bus' }, 'denied'],
  ]) {
    const automount = { mount: mountOf({ fstype: 'autofs' }), definition: { source: 'filer:/srv' } };
    assert.equal(diagnoseAutomount({ ...automount, ...facts }).status, status, JSON.stringify(facts));
  }
});
