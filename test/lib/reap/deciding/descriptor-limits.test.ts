import assert from 'node:assert/strict';
import { test } from 'node:test';
import { judgeShared } from '../../../../lib/reap/deciding/descriptor-limits.ts';
import { createRule } from '../../../../lib/reap/rule.ts';

const NINETY = { percent: 90 };

for (const [name, fields, use, expected] of [
  ['it holds most of what is nearly used up', { fileMax: NINETY }, {}, 'acts'],
  ['that was seen only once', { fileMax: NINETY }, { openBefore: undefined }, 'within-limits'],
  ['it holds the most, but no more than half', { fileMax: NINETY }, { held: 475 }, 'reports'],
  ['the rule has only a share of the descriptor limit', { openMax: NINETY }, {}, 'reports'],
  ['the rule has only a count of descriptors', { openMax: { count: 5 } }, {}, undefined],
  ['the rule is about the other limit', { inotifyMax: NINETY }, {}, undefined],
]) {
  test(`when ${name}: ${expected ?? 'nothing'}`, () => {
    const table = { kind: 'file-table', open: 950, openBefore: 940, limit: 1000, held: 800, ...use };
    const finding = judgeShared(createRule(fields), table);
    assert.equal(finding?.kind === 'offends' ? (finding.reportOnly ? 'reports' : 'acts') : finding?.kind, expected);
  });
}
