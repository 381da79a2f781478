// Builds dist/: the bundled commands and helper programs, and the library with its types.
import { execFileSync } from 'node:child_process';
import { chmodSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { build } from 'esbuild';
import { BUILD_STAMP, ROOT, sourceDigest } from './project.mjs';

process.chdir(ROOT);
for (const folder of ['bin', 'helpers', 'lib']) rmSync(join('dist', folder), { recursive: true, force: true });

const commands = readdirSync('cmd').map((file) => basename(file, '.ts'));
const helpers = readdirSync('lib', { recursive: true }).filter((file) => file.endsWith('.helper.ts'));
const shared = { bundle: true, platform: 'node', target: 'node20', packages: 'external', sourcemap: true };

// One bundle per command, split at each import(), so that a run loads only the code it uses.
for (const name of commands) {
  await build({
    ...shared,
    entryPoints: [`cmd/${name}.ts`],
    format: 'esm',
    splitting: true,
    outdir: 'dist/bin',
    chunkNames: `${name}/[name]-[hash]`,
  });
  chmodSync(`dist/bin/${name}.js`, 0o755);
}
await build({
  ...shared,
  entryPoints: helpers.map((file) => ({ in: join('lib', file), out: basename(file, '.helper.ts') })),
  format: 'cjs',
  outdir: 'dist/helpers',
  outExtension: { '.js': '.cjs' },
});
execFileSync('node_modules/.bin/tsc', ['-p', 'tsconfig.lib.json'], { stdio: 'inherit' });
writeFileSync(BUILD_STAMP, sourceDigest());
