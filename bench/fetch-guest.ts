// The suites run without a network, so a guest that has yet to download its packages is booted once beforehand.
import { spawnSync } from 'node:child_process';
import { join } from 'node:path';
import { ROOT } from '../test/support/processes.ts';

const wanted = process.argv.slice(2);
const BACKENDS = { nfscheck: process.env.GUEST_BACKEND ?? 'auto', 'trace-ebpf': 'qemu' };
for (const [suite, backend] of Object.entries(BACKENDS)) {
  if (process.env.OPSWATCH_SANDBOX || (wanted.length > 0 && !wanted.includes(suite))) continue;
  const options = { stdio: 'inherit', env: { ...process.env, GUEST_BACKEND: backend } };
  const { status } = spawnSync(join(ROOT, 'test/support/guest/guest-run'), [ROOT, 'true'], options);
  if (status !== 0) process.exit(2);
}
