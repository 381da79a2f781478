// npm test -- [GROUP | FILE]... [--name PATTERN] [--seed N]
import { spawnSync } from 'node:child_process';
import { existsSync, readdirSync } from 'node:fs';
import { parseArgs } from 'node:util';
import { ROOT } from './project.mjs';

const GROUPS = ['unit', 'system', 'guest', 'install', 'stress'];
const DEFAULT_GROUPS = ['unit', 'system', 'guest', 'install'];

process.chdir(ROOT);
const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { name: { type: 'string' }, seed: { type: 'string' } },
});
const allFiles = readdirSync('test', { recursive: true })
  .filter((file) => file.endsWith('.test.ts'))
  .map((file) => `test/${file}`)
  .sort();
const groupOf = (file) => GROUPS.find((group) => file.endsWith(`.${group}.test.ts`)) ?? 'unit';

const files = (positionals.length > 0 ? positionals : DEFAULT_GROUPS).flatMap((wanted) => {
  if (GROUPS.includes(wanted)) return allFiles.filter((file) => groupOf(file) === wanted);
  if (existsSync(wanted)) return allFiles.filter((file) => file.startsWith(wanted.replace(/^\.\//, '')));
  console.error(`${wanted} is neither a group (${GROUPS.join(', ')}) nor a file or folder under test/`);
  return process.exit(2);
});
if (files.length === 0) {
  console.error('no test file matches');
  process.exit(2);
}

const seed = values.seed ?? process.env.SEED ?? String(Math.floor(Math.random() * 2 ** 31));
console.log(`Node ${process.version}. Random tests use seed ${seed}; repeat them with: npm test -- --seed ${seed}`);
const options = [
  '--test-reporter=spec',
  '--test-force-exit',
  '--test-concurrency=2',
  ...(values.name ? [`--test-name-pattern=${values.name}`] : []),
];
const { status } = spawnSync(process.execPath, ['--import', 'tsx', '--test', ...options, ...files], {
  stdio: 'inherit',
  env: { ...process.env, SEED: seed, OPSWATCH_CHECKS: 'alpha' },
});
process.exit(status ?? 1);
