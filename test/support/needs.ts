import { spawnSync } from 'node:child_process';
import { test as nodeTest } from 'node:test';

const TEST_TIMEOUT_MS = 600_000;

/** `root`, a command's name, or a function that says what is missing. */
export function whatIsMissing(needs) {
  for (const need of needs) {
    if (typeof need === 'function') {
      const missing = need();
      if (missing) return missing;
    } else if (need === 'root') {
      if (process.getuid() !== 0 || process.env.OPSWATCH_SANDBOX === 'user') return 'root';
    } else if (spawnSync('sh', ['-c', 'command -v "$0"', need]).status !== 0) {
      return `the command ${need}`;
    }
  }
  return undefined;
}

/** Makes a `test(name, [needs], body)`. What the machine lacks is a loud skip, and in CI a failure. */
export function testNeeding(...always) {
  return (name, ...rest) => {
    const body = rest.pop();
    const missing = whatIsMissing([...always, ...(rest[0] ?? [])]);
    if (!missing) return nodeTest(name, { timeout: TEST_TIMEOUT_MS }, body);
    if (!process.env.CI) return nodeTest(name, { skip: `SKIPPED: needs ${missing}` }, () => {});
    return nodeTest(name, () => {
      throw new Error(`this test needs ${missing}, and CI may not skip`);
    });
  };
}

process.env.PATH += ':/usr/sbin:/sbin';
