import { createHash } from 'node:crypto';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { parseArgs } from 'node:util';
import { ROOT } from '../project.mjs';
import { programFiles } from './contents.ts';
import { buildDeb } from './deb.ts';
import type { Entry } from './files.ts';
import { buildImage } from './image.ts';
import { ARCHITECTURES, type Architecture } from './release.ts';
import { buildRpm } from './rpm.ts';

const USAGE = 'usage: npm run package -- [deb | rpm | image]... [--arch amd64|arm64|native] [--output FOLDER]';
const KINDS = ['deb', 'rpm', 'image'];

process.chdir(ROOT);
const { values, positionals } = readArguments();
if (values.help) {
  console.log(USAGE);
  process.exit(0);
}
const kinds = positionals.length > 0 ? positionals : KINDS;
const architectures = ARCHITECTURES.filter(({ name, node }) =>
  values.arch === 'native' ? node === process.arch : name === (values.arch ?? name),
);
if (architectures.length === 0 || kinds.some((kind) => !KINDS.includes(kind))) refuse();

try {
  mkdirSync(values.output, { recursive: true });
  const programs = new Map<Architecture, Entry[]>();
  for (const architecture of architectures) programs.set(architecture, await programFiles(architecture));
  const forEach = (build: typeof buildDeb) =>
    [...programs].map(([architecture, program]) => build(program, architecture, values.output));
  const paths = await Promise.all([
    ...(kinds.includes('deb') ? forEach(buildDeb) : []),
    ...(kinds.includes('rpm') ? forEach(buildRpm) : []),
    ...(kinds.includes('image') ? [buildImage(programs, values.output)] : []),
  ]);
  const sumOf = (path: string) => createHash('sha256').update(readFileSync(path)).digest('hex');
  writeFileSync(join(values.output, 'SHA256SUMS'), paths.map((path) => `${sumOf(path)}  ${basename(path)}\n`).join(''));
  console.log(paths.join('\n'));
} catch (error) {
  console.error(error.message);
  process.exit(1);
}

function readArguments() {
  try {
    return parseArgs({
      allowPositionals: true,
      options: {
        arch: { type: 'string' },
        output: { type: 'string', default: 'dist' },
        help: { type: 'boolean', short: 'h' },
      },
    });
  } catch {
    return refuse();
  }
}

function refuse(): never {
  console.error(USAGE);
  process.exit(2);
}
