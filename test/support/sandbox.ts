// Importing this runs the test file again in private PID, network, mount and host-name
// namespaces, where a resreap that signals can reach nothing but the test's own processes.
import { execFileSync, spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { testNeeding } from './needs.ts';

const INIT_NAME = 'opswatch-sandbox';
const UNSHARE = ['-npfmu', '--mount-proc', '--kill-child', ...(process.getuid() === 0 ? [] : ['-r'])];

export const isSandboxed =
  Boolean(process.env.OPSWATCH_SANDBOX) && readFileSync('/proc/1/cmdline', 'utf8').includes(INIT_NAME);

if (isSandboxed) {
  execFileSync('sh', ['-c', 'ip link set lo up && mount -t tmpfs -o mode=755 run /run && mount -t tmpfs shm /dev/shm']);
} else if (spawnSync('unshare', [...UNSHARE, 'ip', 'link', 'set', 'lo', 'up']).status === 0) {
  // The shell stays as pid 1, and reaps orphans.
  const init = ['sh', '-c', '"$@"; exit $?', INIT_NAME];
  const { status } = spawnSync(
    'unshare',
    [...UNSHARE, ...init, process.execPath, ...process.execArgv, ...process.argv.slice(1)],
    {
      stdio: 'inherit',
      env: { ...process.env, OPSWATCH_SANDBOX: process.getuid() === 0 ? 'root' : 'user' },
    },
  );
  process.exit(status ?? 1);
}

export const test = testNeeding(() => !isSandboxed && 'private namespaces (unshare and ip)');
