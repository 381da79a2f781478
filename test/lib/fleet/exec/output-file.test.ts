import assert from 'node:assert/strict';
import { readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { OutputFile } from '../../../../lib/fleet/exec/output-file.ts';
import { scratchFolder, writeInto } from '../../../support/processes.ts';

async function fill(path, chunks) {
  const file = new OutputFile(path);
  for (const chunk of chunks) await file.write(chunk);
  await file.close();
}

test('an output file holds all that was written, in order, and nothing older', async () => {
  const path = writeInto(scratchFolder(), 'out', Buffer.alloc(5_000_000));
  const chunks = Array.from({ length: 100 }, (_, at) => Buffer.alloc(32_000, at));
  await fill(path, chunks);
  assert.ok(readFileSync(path).equals(Buffer.concat(chunks)));
});

test('a full disk is reported, even if only the last bytes meet it', async () => {
  for (const count of [1, 100])
    await assert.rejects(fill('/dev/full', Array(count).fill(Buffer.alloc(32_000))), /cannot write \/dev\/full/);
});

test('an output file is never a link', async () => {
  const folder = scratchFolder();
  symlinkSync(writeInto(folder, 'kept', 'mine'), join(folder, 'out'));
  await assert.rejects(fill(join(folder, 'out'), []), /cannot write/);
  assert.equal(readFileSync(join(folder, 'kept'), 'utf8'), 'mine');
});
