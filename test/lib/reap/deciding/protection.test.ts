import assert from 'node:assert/strict';
import { test } from 'node:test';
import { protectionOf } from '../../../../lib/reap/deciding/protection.ts';
import { createRule } from '../../../../lib/reap/rule.ts';

test('kernel threads are protected even by name', () => {
  const rule = createRule({ match: { processes: [{ pid: 2 }] } });
  assert.match(protectionOf({ pid: 2, isKernelThread: true }, rule, 'none'), /kernel thread/);
});
