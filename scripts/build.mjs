// Builds dist/: the bundled commands and helper programs, and the library with its types.
import { execFileSync } from 'node:child_process';
import { chmodSync, copyFileSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { build } from 'esbuild';
import { AGENT_JAR, BPF_OBJECTS, BUILD_STAMP, ROOT, sourceDigest } from './project.mjs';

process.chdir(ROOT);
for (const folder of ['bin', 'helpers', 'lib']) rmSync(join('dist', folder), { recursive: true, force: true });

const commands = readdirSync('cmd').map((file) => basename(file, '.ts'));
const helpers = readdirSync('lib', { recursive: true }).filter((file) => file.endsWith('.helper.ts'));

// One CommonJS file for each program: it starts sooner than modules do, and code behind an import() runs only if reached.
await build({
  entryPoints: [
    ...commands.map((name) => ({ in: `cmd/${name}.ts`, out: `bin/${name}` })),
    ...helpers.map((file) => ({ in: join('lib', file), out: `helpers/${basename(file, '.helper.ts')}` })),
  ],
  outdir: 'dist',
  outExtension: { '.js': '.cjs' },
  bundle: true,
  packages: 'external',
  format: 'cjs',
  platform: 'node',
  target: 'node20',
  sourcemap: true,
  sourcesContent: false,
  // Only createRequire is given it, and that takes a path as well.
  define: { 'import.meta.url': '__filename' },
});
await build({
  entryPoints: ['yaml'],
  outfile: 'dist/helpers/yaml.cjs',
  minify: true,
  bundle: true,
  platform: 'node',
  banner: { js: `/*\n${readFileSync('node_modules/yaml/LICENSE')}*/` },
});
for (const name of commands) chmodSync(`dist/bin/${name}.cjs`, 0o755);
copyFileSync(AGENT_JAR, join('dist/helpers', basename(AGENT_JAR)));
// Packed, so that no packaging tool takes them for another machine's binaries, or strips them.
for (const object of BPF_OBJECTS) writeFileSync(`dist/helpers/${basename(object)}.gz`, gzipSync(readFileSync(object)));
execFileSync('node_modules/.bin/tsc', ['-p', 'tsconfig.lib.json'], { stdio: 'inherit' });
writeFileSync(BUILD_STAMP, sourceDigest());
