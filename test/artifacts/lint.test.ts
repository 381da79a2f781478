import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { ROOT, run, scratchFolder, writeInto } from '../support/processes.ts';

test('lint refuses markers of unfinished work, imports that point up, and reading from code that decides', async () => {
  const folder = scratchFolder();
  writeInto(folder, 'lib/a.ts', `\n// ${'FIX'}ME`);
  const markers = await run([process.execPath, 'scripts/lint-markers.mjs', folder], { cwd: ROOT });
  assert.deepEqual([markers.status, markers.stderr.split(' ')[0]], [1, 'lib/a.ts:2:']);

  writeInto(
    folder,
    'biome.json',
    JSON.stringify({ ...JSON.parse(readFileSync(join(ROOT, 'biome.json'), 'utf8')), vcs: { enabled: false } }),
  );
  writeInto(
    folder,
    'lib/nfs/deep/a.ts',
    "export { a } from '../../reap/rule.ts';\nexport { b } from '../../sys/clock.ts';\n",
  );
  writeInto(
    folder,
    'lib/reap/deciding/b.ts',
    "export { identityKey } from '../../proc/stat.ts';\nexport { readStat } from '../../proc/stat.ts';\n",
  );
  const imports = await run([join(ROOT, 'node_modules/.bin/biome'), 'lint', 'lib/nfs', 'lib/reap'], { cwd: folder });
  const findings = [...imports.stderr.matchAll(/(\w\.ts:\d+):\d+ (lint\S+)/g)].map(
    ([, line, rule]) => `${line} ${rule}`,
  );
  assert.deepEqual(findings.sort(), ['a.ts:1 lint/style/noRestrictedImports', 'b.ts:2 lint/style/noRestrictedImports']);
});
