import assert from 'node:assert/strict';
import { test } from 'node:test';
import { MAX_FRAMES, unwind } from '../../../../lib/trace/native/unwind.ts';
import { fc, forAll } from '../../../support/property.ts';

const stackOf = (words) => Buffer.from(BigUint64Array.from(words, BigInt).buffer);

test('a frame with a rule and then frames with pointers are walked to the end of the copy', () => {
  const leaf = { base: 'sp', offset: 8, returnAddress: -8, bp: 'unchanged' };
  const code = { isCode: (address) => address > 0, ruleFor: (address) => (address === 100 ? leaf : undefined) };
  const state = { ip: 101, sp: 8000, bp: 8008, stack: stackOf([201, 8024, 301, 9000, 401]) };
  assert.deepEqual(unwind(state, code), [100, 200, 300, 400]);
});

test('on arm64 a leaf returns through the link register, a signature is dropped, and code without a rule ends the walk', () => {
  const rules = {
    100: { base: 'sp', offset: 0, returnAddress: 'unchanged', bp: 'unchanged' },
    200: { base: 'sp', offset: 16, returnAddress: -8, bp: -16 },
  };
  const code = { isCode: (address) => address > 0, ruleFor: (address) => rules[address] };
  const state = { ip: 101, lr: 201, sp: 8000, bp: 8000, stack: stackOf([8016, (0x5an << 48n) + 301n, 0, 401]) };
  assert.deepEqual(unwind(state, code), [100, 200, 300]);
  assert.deepEqual(unwind({ ...state, lr: 101 }, code), [100, 100]);
});

test('no stack and no rule can make it loop or throw', () => {
  const near = fc.integer({ min: -64, max: 64 });
  const rule = fc.record({ base: fc.constantFrom('sp', 'bp'), offset: near, returnAddress: near, bp: near });
  return forAll(fc.array(fc.integer({ min: 7990, max: 9000 }), { size: 'large' }), fc.option(rule), (words, given) => {
    const code = { isCode: (address) => address > 0, ruleFor: () => given };
    assert.ok(unwind({ ip: 2, sp: 8000, bp: 8008, stack: stackOf(words) }, code).length <= MAX_FRAMES);
  });
});
