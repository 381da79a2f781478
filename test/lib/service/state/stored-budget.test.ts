import assert from 'node:assert/strict';
import { test } from 'node:test';
import { StateFolder } from '../../../../lib/service/state/state-folder.ts';
import { StoredBudget } from '../../../../lib/service/state/stored-budget.ts';
import { monotonicMs } from '../../../../lib/sys/clock.ts';
import { scratchFolder } from '../../../support/processes.ts';

test('budgets on one folder that all claim at once grant no more than one would', async () => {
  for (const [policy, granted] of [
    [{ cooldownMs: 0, actions: 2, windowMs: 60_000 }, 2],
    [{ cooldownMs: 60_000, actions: 20, windowMs: 60_000 }, 1],
  ]) {
    const path = scratchFolder();
    const budgets = [1, 2, 3].map(() => new StoredBudget(new StateFolder(path)));
    for (const budget of budgets) await budget.load();
    const claims = budgets.map((budget) => budget.claim([budget.spend('shop', policy, monotonicMs())], policy));
    assert.equal((await Promise.all(claims)).filter((refusal) => !refusal).length, granted);
  }
});
