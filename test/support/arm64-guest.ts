import assert from 'node:assert/strict';
import { join } from 'node:path';
import { ROOT, start } from './processes.ts';
import { until } from './wait.ts';

/** Boots guest/guest-arm64, and runs scripts one after the other in its shell. */
export async function bootArm64Guest(t, folder, deb) {
  // With the machine's own environment, since the first boot downloads packages.
  const machine = start(t, [join(ROOT, 'test/support/guest/guest-arm64'), folder, deb], { env: process.env });
  const readUntil = (pattern, timeoutMs) => {
    const from = machine.stdout.length;
    const match = () => {
      if (machine.child.exitCode !== null) throw new Error(`the guest stopped: ${machine.stdout}${machine.stderr}`);
      return pattern.exec(machine.stdout.slice(from));
    };
    return until(match, () => `${pattern} in:\n${machine.stdout.slice(from)}`, timeoutMs, 100);
  };
  await readUntil(/^ready$/m, 500_000);

  async function sh(script) {
    // Not to the terminal, where a command would draw its progress.
    machine.child.stdin.write(`{ ${script}\n} >/tmp/said 2>&1; status=$?; cat /tmp/said; echo "[exited $status]"\n`);
    const [, output, status] = await readUntil(/^([\s\S]*)\[exited (\d+)\]\n/, 180_000);
    assert.equal(status, '0', `${script}\n${output}`);
    return output.trim();
  }
  return { sh };
}
