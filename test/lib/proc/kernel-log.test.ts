import assert from 'node:assert/strict';
import { test } from 'node:test';
import { parseKernelMessage } from '../../../lib/proc/kernel-log.ts';
import { anyText, forAll } from '../../support/property.ts';

test("a record of the kernel's is read, and one that a program wrote is not", () => {
  assert.deepEqual(parseKernelMessage('4,512,81234000,-,caller=T9;NFS: a; b\n SUBSYSTEM=x\n'), {
    atMs: 81_234,
    text: 'NFS: a; b',
  });
  return forAll(anyText, (text) => assert.equal(parseKernelMessage(`12,1,1,-;${text}`), undefined));
});
