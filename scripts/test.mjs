// npm test -- [GROUP | FILE]... [--name PATTERN] [--seed N]
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readdirSync, statSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { text } from 'node:stream/consumers';
import { parseArgs } from 'node:util';
import { ROOT } from './project.mjs';

// `x.slow.guest.test.ts` is slow first, so that `npm test` leaves it out.
const GROUPS = ['slow', 'unit', 'system', 'guest', 'install', 'stress'];
const DEFAULT_GROUPS = ['unit', 'system', 'guest', 'install'];
// Tests spend about a third of their time waiting, so one more lane than cores keeps the cores busy.
const LANES = Math.min(availableParallelism() + 1, 4);
const SLOWEST_SHOWN = 10;

process.chdir(ROOT);
const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { name: { type: 'string' }, seed: { type: 'string' } },
});
const allFiles = readdirSync('test', { recursive: true })
  .filter((file) => file.endsWith('.test.ts'))
  .map((file) => `test/${file}`)
  .sort();
const groupOf = (file) => GROUPS.find((group) => file.includes(`.${group}.`)) ?? 'unit';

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

const jobs = [...unitJobs(), ...fileJobs()];
const finished = [];
const isAlone = jobs.length === 1;
const needsTheMachine = ({ name }) => name.includes('.alone.');
await runInLanes(
  jobs.filter((job) => !needsTheMachine(job)),
  LANES,
);
await runInLanes(jobs.filter(needsTheMachine), 1);
summarise();

async function runInLanes(waiting, length) {
  const lane = async () => {
    while (waiting.length > 0) finished.push(await runJob(waiting.shift()));
  };
  await Promise.all(Array.from({ length }, lane));
}

/** Starting Node takes longer than most unit tests do, so they share a process in each lane. */
function unitJobs() {
  const units = files.filter((file) => groupOf(file) === 'unit');
  const length = Math.min(LANES, units.length);
  return Array.from({ length }, (_, lane) => ({
    name: `unit tests, part ${lane + 1}`,
    file: 'test/support/together.ts',
    env: { TEST_FILES: JSON.stringify(units.filter((_, at) => at % length === lane)) },
  }));
}

/** The likely longest come first, so that the lanes end together. */
function fileJobs() {
  const weightOf = (file) =>
    statSync(file).size * (/\.(guest|stress|install)\.|artifacts\/.*\.slow\./.test(file) ? 10 : 1);
  const others = files.filter((file) => groupOf(file) !== 'unit');
  return others.sort((a, b) => weightOf(b) - weightOf(a)).map((file) => ({ name: file, file }));
}

/** Beside other jobs, its output waits until it has ended. */
async function runJob({ name, file, env }) {
  const startMs = performance.now();
  const options = ['--test-reporter=spec', '--test-force-exit'];
  if (values.name) options.push(`--test-name-pattern=${values.name}`);
  const runner = spawn(process.execPath, ['--import', 'tsx', '--test', ...options, file], {
    stdio: ['ignore', isAlone ? 'inherit' : 'pipe', 'inherit'],
    env: { ...process.env, SEED: seed, OPSWATCH_CHECKS: 'alpha', ...env },
  });
  const [[status], output] = await Promise.all([once(runner, 'close'), runner.stdout ? text(runner.stdout) : '']);
  process.stdout.write(isAlone ? '' : `\n${name}\n${output}`);
  return { name, hasPassed: status === 0, seconds: (performance.now() - startMs) / 1000 };
}

function summarise() {
  const slowest = finished.toSorted((a, b) => b.seconds - a.seconds).slice(0, SLOWEST_SHOWN);
  console.log(`\nThe tests took ${Math.round(process.uptime())} s. The slowest:`);
  for (const { name, seconds } of slowest) console.log(`${seconds.toFixed(0).padStart(5)} s  ${name}`);
  const failed = finished.filter(({ hasPassed }) => !hasPassed);
  for (const { name } of failed) console.error(`Failed: ${name}; look above for "failing tests".`);
  if (failed.length > 0) process.exitCode = 1;
}
