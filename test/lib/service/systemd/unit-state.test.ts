import assert from 'node:assert/strict';
import { test } from 'node:test';
import { parseUnitState } from '../../../../lib/service/systemd/unit-state.ts';
import { anyText, forAll } from '../../../support/property.ts';

test("a start limit is read in systemd's notation, and a quoted name as it is meant", () => {
  const limitOf = (interval) => parseUnitState(`StartLimitBurst=2\nStartLimitIntervalUSec=${interval}`).startLimit;
  assert.deepEqual(
    ['10s', '1h 30min', '1.500000s', '250ms', 'infinity', '0'].map((text) => limitOf(text)?.intervalMs),
    [10_000, 5_400_000, 1500, 250, Number.POSITIVE_INFINITY, undefined],
  );
  const { stopsWithIt } = parseUnitState('BoundBy=a.service "b\\\\x2dc.mount"\nConsistsOf=\nRequiredBy=d.target');
  assert.deepEqual(stopsWithIt, ['a.service', 'b\\x2dc.mount', 'd.target']);
});

test('no other property can pose as the state', () =>
  forAll(anyText, (text) => {
    const line = text.replace(/[\n\r\u2028\u2029]/g, '');
    assert.equal(parseUnitState(`BoundBy=${line}ActiveState=active\nActiveState=failed`).activeState, 'failed');
  }));
