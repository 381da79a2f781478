import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Enforcer } from '../../../../lib/reap/acting/enforcer.ts';
import { createRule } from '../../../../lib/reap/rule.ts';
import { Budget } from '../../../../lib/service/state/budget.ts';
import { processOf, sightingsOf } from '../../../support/holders.ts';

/** Above the kernel's highest pid, so that no real process is read. Nothing here can signal. */
const NOBODYS_PID = 2 ** 22 + 1;
const NOW_MS = 1e7;

for (const [name, { rule, process: target, offence, round, spentAgoMs = [] }, kind] of [
  ['nothing stands against it', {}, undefined],
  ['it is pid 1', { process: { pid: 1 } }, 'protected'],
  ['it is resreap', { process: { pid: process.pid } }, 'protected'],
  ['it is sshd, in a dry run', { process: { name: 'sshd' }, round: { dryRun: true } }, 'protected'],
  ['the rule reports', { rule: { action: 'report' } }, 'report'],
  ['the offence is only reported', { offence: { reportOnly: true } }, 'report'],
  ['there is no unit to restart', { rule: { action: 'restart-unit' }, process: { unit: 'cron.service' } }, 'no-unit'],
  ['there is one', { rule: { action: 'restart-unit' } }, undefined],
  ['it is a dry run, with the budget spent', { round: { dryRun: true }, spentAgoMs: [20_000, 40_000] }, 'dry-run'],
  ['its service was acted on just now', { spentAgoMs: [9000] }, 'cool-down'],
  ['another of its workers goes in this round', { spentAgoMs: [0] }, undefined],
  ['its budget is spent', { spentAgoMs: [20_000, 40_000] }, 'budget-spent'],
  ['its budget has refilled', { spentAgoMs: [20_000, 70_000] }, undefined],
  ['the scan has used its cap', { round: { started: 8 } }, 'scan-cap'],
]) {
  test(`when ${name}, the restraint is ${kind ?? 'none'}`, () => {
    const policy = { cooldownMs: 10_000, actions: 2, windowMs: 60_000 };
    const budget = new Budget();
    for (const agoMs of spentAgoMs.toReversed()) budget.spend('shop.service', policy, NOW_MS - agoMs);
    const accused = {
      rule: createRule({ action: 'signal', budget: policy, ...rule }),
      process: processOf({ pid: NOBODYS_PID, unit: 'shop.service', ...target }),
      offence: { kind: 'offends', trigger: 'close-wait', ...offence },
      sockets: sightingsOf(2),
    };
    const restraint = new Enforcer(budget).restraint(accused, { atMs: NOW_MS, maxActions: 8, started: 0, ...round });
    assert.equal(restraint?.kind, kind);
  });
}
