import assert from 'node:assert/strict';
import { needsOf } from '../../../../lib/reap/deciding/needs.ts';
import { judge } from '../../../../lib/reap/deciding/verdict.ts';
import { Surveyor } from '../../../../lib/reap/reading/surveyor.ts';
import { createRule } from '../../../../lib/reap/rule.ts';
import { forker } from '../../../support/forker.ts';
import { leaker } from '../../../support/leakers.ts';
import { PlainSearch } from '../../../support/plain-search.ts';
import { fc, SEED } from '../../../support/property.ts';
import { test } from '../../../support/sandbox.ts';

const STEP = fc.constantFrom(
  'leak',
  'close',
  'close',
  'fork',
  'worker',
  'worker',
  'hand-over',
  'hand-over',
  ...Array(6).fill('reap'),
);
const inodesOf = (sightings = []) => sightings.map(({ socket }) => socket.inode).sort();

for (const [name, fields] of [
  ['a limit of 2', { limit: 2 }],
  ['a limit of 4', { limit: 4 }],
]) {
  test(
    `under churn and ${name}, it accuses whom a plain full search does, at most one scan later`,
    ['python3'],
    async (t) => {
      const rule = createRule(fields);
      const forkers = [false, false, true, true].map((ownNamespace) => forker(t, { ownNamespace }));
      await Promise.all(forkers.map((perform) => perform('reap')));
      const [surveyor, plain] = [new Surveyor('netlink', true), new PlainSearch()];
      const scans = fc.sample(fc.array(fc.tuple(fc.nat(3), STEP), { maxLength: 3 }), {
        seed: SEED + fields.limit,
        numRuns: 120,
      });
      let missed = [];
      let accusations = 0;

      for (const [at, steps] of scans.entries()) {
        for (const [which, step] of steps) await forkers[which](step);
        const survey = await surveyor.survey(needsOf([rule], 'all'));
        const { sightings, byPid } = await plain.scan();
        const where = `scan ${at}, after ${JSON.stringify(scans.slice(Math.max(0, at - 3), at + 1))}`;
        const countOf = (wanted) => sightings.filter(({ standing }) => standing === wanted).length;
        assert.deepEqual(survey.counts, { new: countOf('new'), sending: 0, persistent: countOf('persistent') }, where);
        assert.equal(survey.unowned.length, 0, where);

        const guilty = [...byPid].filter(([, held]) => held.length >= rule.limit).map(([pid]) => pid);
        const accused = survey.holders.filter((holder) => judge(rule, holder).kind === 'offends');
        for (const holder of accused) {
          const { pid } = holder.process;
          assert.ok(guilty.includes(pid), `pid ${pid} is innocent at ${where}`);
          if (holder !== accused.at(-1)) continue;
          assert.deepEqual(inodesOf((await surveyor.recheck(holder)).sockets), inodesOf(byPid.get(pid)), where);
        }
        const unseen = guilty.filter((pid) => !accused.some(({ process }) => process.pid === pid));
        assert.deepEqual(
          unseen.filter((pid) => missed.includes(pid)),
          [],
          `missed twice running at ${where}`,
        );
        missed = unseen;
        accusations += accused.length;
      }
      t.diagnostic(`${accusations} accusations compared`);
      assert.ok(fields.limit > 2 || accusations > 0);
    },
  );
}

test('owners that the first scan looks up in advance take in a child that is forked before the second', async (t) => {
  const parent = await leaker(t, { outbound: 1000 });
  const surveyor = new Surveyor('netlink', true);
  const needs = needsOf([createRule({ limit: 2 })], 'own');
  assert.deepEqual((await surveyor.survey(needs)).holders, []);
  await parent.perform({ share: 'sockets' });
  const { holders } = await surveyor.survey(needs);
  assert.deepEqual(
    holders.map(({ sockets }) => sockets.length),
    [1000, 1000],
  );
});

test('when one of several owners exits, the others are all still known', ['python3'], async (t) => {
  const perform = forker(t, { ownNamespace: false });
  const surveyor = new Surveyor('netlink', true);
  const countHolders = async () => {
    const { holders } = await surveyor.survey(needsOf([createRule({ limit: 2 })], 'own'));
    return holders.filter(({ process }) => process.commandLine.endsWith('forker.py')).length;
  };
  for (const step of ['leak', 'leak', 'fork', 'pass', 'fork', 'pass', 'pass', 'pass', 'pass']) {
    await perform(step);
    await countHolders();
  }
  assert.equal(await countHolders(), 3);
  await perform('reap');
  assert.equal(await countHolders(), 2);
});

test('a recheck sees that a large leak has passed to a child, however soon after the last', ['python3'], async (t) => {
  const perform = forker(t);
  for (let batch = 0; batch < 5; batch++) await perform('flood');
  const surveyor = new Surveyor('netlink', true);
  const needs = needsOf([createRule({ limit: 2 })], 'own');
  await surveyor.survey(needs);
  const scanned = (await surveyor.survey(needs)).holders.find(({ sockets }) => sockets.length === 2500);
  const first = await surveyor.recheck(scanned);
  assert.deepEqual(inodesOf((await surveyor.recheck(first)).sockets), inodesOf(first.sockets));
  const last = await surveyor.recheck(scanned);
  await perform('fork');
  await perform('close');
  assert.equal((await surveyor.recheck(last)).sockets.length, 0);
});
