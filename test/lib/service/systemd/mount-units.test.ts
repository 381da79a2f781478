import assert from 'node:assert/strict';
import { test } from 'node:test';
import { mountUnitName } from '../../../../lib/service/systemd/mount-units.ts';

test('unit names are escaped as systemd does', () => {
  assert.equal(mountUnitName('/.mnt/my-data é'), '\\x2emnt-my\\x2ddata\\x20\\xc3\\xa9.mount');
});
