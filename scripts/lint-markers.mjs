// Work that is left belongs in the tracker, where it is seen.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from './project.mjs';

const MARKER = /\b(TO[D]O|FIX[M]E)\b/i;
const root = process.argv[2] ?? ROOT;

for (const folder of readdirSync(root).filter((name) => ['bench', 'cmd', 'lib', 'scripts', 'test'].includes(name))) {
  for (const file of readdirSync(join(root, folder), { recursive: true }).filter((name) =>
    /\.(ts|mjs|sh)$/.test(name),
  )) {
    for (const [at, line] of readFileSync(join(root, folder, file), 'utf8')
      .split('\n')
      .entries()) {
      if (!MARKER.test(line)) continue;
      console.error(`${folder}/${file}:${at + 1}: do it now, or file an issue: ${line.trim()}`);
      process.exitCode = 1;
    }
  }
}
