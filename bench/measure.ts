import { readFileSync } from 'node:fs';
import { mustRun, start } from '../test/support/processes.ts';

const MS_PER_TICK = 10;

/** Runs `body` with something that stands in for a test's context, then cleans up after it. */
export async function scoped(body) {
  const cleanups = [];
  try {
    return await body({ after: (cleanup) => cleanups.push(cleanup) });
  } finally {
    for (const cleanup of cleanups) await cleanup();
  }
}

/** User and system time of a process, and of the children that it has reaped. */
export function cpuMs(pid) {
  const [user, system, childUser, childSystem] = readFileSync(`/proc/${pid}/stat`, 'utf8')
    .split(') ')
    .at(-1)
    .split(' ')
    .slice(11, 15)
    .map(Number);
  return { own: (user + system) * MS_PER_TICK, children: (childUser + childSystem) * MS_PER_TICK };
}

export function memoryMb(pid, field = 'VmRSS') {
  return Number(new RegExp(`${field}:\\s+(\\d+)`).exec(readFileSync(`/proc/${pid}/status`, 'utf8'))?.[1] ?? 0) / 1024;
}

/** Mean CPU time of a command and its children, over about 2 s. Start-up files would be counted too, so none is read. */
export async function commandCpuMs(command) {
  const loop = 'while ((runs++ < 3 || SECONDS < 2)); do "$@" >/dev/null || exit; done; echo $((runs - 1)); times';
  const [runs, , children] = (
    await mustRun(['env', '-u', 'BASH_ENV', 'bash', '--norc', '-c', loop, 'bash', ...command])
  ).split('\n');
  return parseTimesMs(children) / runs;
}

/** A line of the shell's `times`, such as `0m1.20s 0m0.40s`, summed. */
export function parseTimesMs(line) {
  return (
    1000 *
    [...line.matchAll(/(\d+)m([\d.]+)s/g)].reduce((sum, [, minutes, rest]) => sum + minutes * 60 + Number(rest), 0)
  );
}

export const median = (values) => [...values].sort((a, b) => a - b)[values.length >> 1];

/** Median wall times of several jobs, run by turns so that a busy spell falls on all alike. */
export async function wallMsByTurns(rounds, jobs) {
  const times = jobs.map(() => []);
  for (let round = 0; round < rounds; round++) {
    for (const [at, job] of jobs.entries()) {
      const startMs = performance.now();
      await job();
      times[at].push(performance.now() - startMs);
    }
  }
  return times.map(median);
}

export function bareNodeMb() {
  return scoped(async (t) => {
    const bare = start(t, [
      process.execPath,
      '-e',
      'setTimeout(() => fs.writeSync(1, "up"), 200); setInterval(() => {}, 1e6)',
    ]);
    await bare.prints(/up/);
    return memoryMb(bare.pid);
  });
}
