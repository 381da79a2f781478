import assert from 'node:assert/strict';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT, scratchFolder } from '../support/processes.ts';

/** Every fault point in the source. */
export function existingPoints() {
  const sources = readdirSync(join(ROOT, 'lib'), { recursive: true }).filter((file) => file.endsWith('.ts'));
  return new Set(
    sources.flatMap((file) =>
      [...readFileSync(join(ROOT, 'lib', file), 'utf8').matchAll(/faultPoint\('([^']+)'/g)].map(([, name]) => name),
    ),
  );
}

/** The points that were made to fail, and how many runs that took. */
export const coverage = { points: new Set(), runs: 0 };

/**
 * Runs `scenario(t, env)` clean, and then with each point that it passed failing with each of its
 * errors: at its first call, a middle one, the last one, and every one. A point that is only
 * reached after some failure is then failed on top of that one, until no point is new.
 */
export async function sweep(scenario) {
  const known = new Set();
  const queue = [[]];
  for (const faults of queue) {
    const calls = await runOnce(scenario, faults);
    for (const [point, { errors, count }] of calls) {
      if (known.has(point)) continue;
      known.add(point);
      const moments = [...new Set([1, Math.ceil(count / 2), count])];
      for (const [at, errno] of errors.entries()) {
        // Each error at every call; the single calls take the errors by turns.
        const single = moments.filter((_, turn) => count > 1 && turn % errors.length === at);
        for (const when of ['1+', ...single]) queue.push([...faults, `${point}:${errno}:${when}`]);
      }
    }
  }
}

async function runOnce(scenario, faults) {
  const cleanups = [];
  const t = { after: (cleanup) => cleanups.push(cleanup) };
  const trace = join(scratchFolder(), 'trace');
  const calls = new Map();
  try {
    const { status, signal, stderr } = await scenario(
      t,
      { OPSWATCH_FAULT: faults.join(), OPSWATCH_FAULT_TRACE: trace },
      faults.length === 0,
    );
    assert.ok(signal === null && status !== 70, `it hung or leaked (${signal ?? status}): ${stderr.slice(-1500)}`);
    assert.doesNotMatch(stderr, /internal error|resource fault|^\(node:|^\s+at /m);
    for (const line of existsSync(trace) ? readFileSync(trace, 'utf8').trim().split('\n') : []) {
      const [point, errors, result] = line.split(' ');
      calls.set(point, { errors: errors.split(','), count: (calls.get(point)?.count ?? 0) + 1 });
      if (result === 'failed') coverage.points.add(point);
    }
  } catch (error) {
    throw new Error(`with OPSWATCH_FAULT=${faults.join()}: ${error.message}`);
  } finally {
    for (const cleanup of cleanups) await cleanup();
  }
  coverage.runs++;
  return calls;
}

/** Stored state is whole: every JSON file parses, and no temporary file is left. */
export function assertStateIsWhole(folder) {
  for (const name of existsSync(folder) ? readdirSync(folder, { recursive: true }) : []) {
    assert.doesNotMatch(name, /\.tmp$/);
    if (name.endsWith('.json')) assert.equal(JSON.parse(readFileSync(join(folder, name), 'utf8')).version, 1);
  }
}
