import assert from 'node:assert/strict';
import { test } from 'node:test';
import { planFolder, UNFINISHED } from '../../../../lib/fleet/copy/modes.ts';

test("a new folder gets its source's mode, and an old one keeps its own", () => {
  for (const [source, found, preserves, plan] of [
    [0o755, UNFINISHED, false, { during: 0o755 }],
    [0o2775, UNFINISHED, false, { during: 0o775 }],
    [0o555, UNFINISHED, false, { during: 0o755, after: 0o555 }],
    [0o755, UNFINISHED | 0o2000, false, { after: 0o755 }],
    [0o755, 0o700, false, {}],
    [0o755, 0o555, false, {}],
    [0o755, 0o700, true, { after: 0o755 }],
    [0o555, 0o2555, false, { during: 0o2755, after: 0o2555 }],
    [0o555, 0o755, false, { after: 0o555 }],
  ])
    assert.deepEqual(planFolder(source, found, preserves), plan, `${source.toString(8)} onto ${found.toString(8)}`);
});
