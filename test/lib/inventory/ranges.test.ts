import assert from 'node:assert/strict';
import { test } from 'node:test';
import { UsageError } from '../../../lib/diag/errors.ts';
import { expandRanges, foldNames, rangeExpander, splitList } from '../../../lib/inventory/ranges.ts';
import { fc, forAll } from '../../support/property.ts';

test('ranges expand and fold as pdsh writes them', () => {
  for (const [pattern, names] of [
    ['web[08-10,15]', 'web08 web09 web10 web15'],
    ['n[9-11].lan', 'n9.lan n10.lan n11.lan'],
    ['r[1-2]n1', 'r1n1 r2n1'],
    ['[::1]:22', '[::1]:22'],
  ]) {
    assert.equal(expandRanges(pattern).join(' '), names);
    assert.deepEqual(foldNames(names.split(' ').reverse()), [pattern]);
  }
  assert.deepEqual(expandRanges('a[1-2]b[3,4]'), ['a1b3', 'a1b4', 'a2b3', 'a2b4']);
  assert.deepEqual(splitList('a[1,2],b'), ['a[1,2]', 'b']);
});

test('ranges expand as Ansible writes them, and an IPv6 address stays one', () => {
  for (const [pattern, names] of [
    ['web[08:10]:2222', 'web08:2222 web09:2222 web10:2222'],
    ['web[1:6:2]', 'web1 web3 web5'],
    ['db-[a:c]', 'db-a db-b db-c'],
    ['[1::3]', '[1::3]'],
    ['[1:2:3:4:5:6:7:8]:22', '[1:2:3:4:5:6:7:8]:22'],
  ])
    assert.equal(expandRanges(pattern).join(' '), names);
});

test('what is folded expands to the same names', () =>
  forAll(
    fc.uniqueArray(fc.string({ unit: fc.constantFrom(...'0019a.'), minLength: 1, maxLength: 4 }), { maxLength: 40 }),
    (names) => {
      assert.deepEqual(
        foldNames(names)
          .flatMap((pattern) => expandRanges(pattern))
          .sort(),
        [...names].sort(),
      );
    },
  ));

test('a bad or huge range is refused before it is expanded', () => {
  for (const pattern of [
    'a[]',
    'a[2-1]',
    'a[2:1]',
    'a[1:3:0]',
    'a[1:c]',
    'a[1-9/2]',
    'a[0-999999999999]',
    '[1-9]'.repeat(50),
    `${'x'.repeat(9000)}[1-9]`,
  ])
    assert.throws(() => expandRanges(pattern), UsageError, pattern);
  const expand = rangeExpander();
  assert.equal(expand('a[1-60000]').length, 60_000);
  assert.throws(() => expand('b[1-60000]'), /limit of 100000/);
});
