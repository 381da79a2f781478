import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { BPF_OBJECTS } from '../../scripts/project.mjs';
import { testNeeding } from '../support/needs.ts';
import { mustRun, ROOT, scratchFolder } from '../support/processes.ts';

testNeeding('clang-14')('the committed eBPF objects are what their source builds', async () => {
  const folder = scratchFolder();
  await mustRun([process.execPath, join(ROOT, 'scripts/build-bpf.mjs'), folder]);
  for (const object of BPF_OBJECTS) {
    const rebuilt = readFileSync(join(folder, basename(object)));
    assert.ok(rebuilt.equals(readFileSync(join(ROOT, object))), 'run: node scripts/build-bpf.mjs');
  }
});
