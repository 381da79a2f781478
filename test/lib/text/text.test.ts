import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { test } from 'node:test';
import { formatDuration } from '../../../lib/text/duration.ts';
import { matchesGlob } from '../../../lib/text/glob.ts';
import { listSome, printable, printableJson } from '../../../lib/text/printable.ts';
import { shellQuote, splitWords } from '../../../lib/text/shell-words.ts';
import { anyText, fc, forAll, nastyText, SEED } from '../../support/property.ts';

test('printable text has no control or reordering character, and JSON keeps its value', () =>
  forAll(fc.oneof(anyText, nastyText), (text) => {
    assert.doesNotMatch(printable(text), /[\p{Cc}\p{Bidi_Control}\u2028\u2029]/u);
    assert.doesNotMatch(printableJson(JSON.stringify(text)), /[\p{Cc}\p{Bidi_Control}]/u);
    assert.equal(JSON.parse(printableJson(JSON.stringify(text))), text);
  }));

test('quoted words come back whole from a real shell, and from splitWords', () => {
  const words = fc.sample(nastyText, { seed: SEED, numRuns: 300 });
  const line = words.map(shellQuote).join(' ');
  assert.deepEqual(
    execFileSync('sh', ['-c', `printf '%s\\0' ${line}`], { encoding: 'utf8' })
      .split('\0')
      .slice(0, -1),
    words,
    `seed ${SEED}`,
  );
  assert.deepEqual(splitWords(line), words, `seed ${SEED}`);
  assert.deepEqual(splitWords('-C "my app" $(x)'), ['-C', 'my app', '$(x)']);
  assert.equal(splitWords('-C "open'), undefined);
});

test('globs match as the equivalent regular expression does', () => {
  const from = (letters) => fc.string({ unit: fc.constantFrom(...letters), maxLength: 6 });
  return forAll(from('ab*?'), from('ab*'), (glob, text) => {
    assert.equal(
      matchesGlob(glob, text),
      new RegExp(`^${glob.replaceAll('?', '.').replaceAll('*', '.*')}$`).test(text),
    );
  });
});

test('durations', () => {
  assert.deepEqual([850, 999.9, 4200, 59_600, 190_000, 7_500_000, 273_600_000].map(formatDuration), [
    '850ms',
    '1s',
    '4.2s',
    '1m',
    '3m10s',
    '2h05m',
    '3d04h',
  ]);
});

test('a long list is cut, and says how many more there are', () => {
  assert.deepEqual(
    [[], ['a', 'b'], ['a', 'b', 'c', 'd']].map((texts) => listSome(texts, 2)),
    ['', 'a, b', 'a, b and 2 more'],
  );
});
