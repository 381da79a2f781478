import { existsSync, mkdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { bin, mustRun, run, scratchFolder, start } from './processes.ts';
import { isSandboxed } from './sandbox.ts';
import { until } from './wait.ts';

export const FUSE_NEEDS = ['root', 'bindfs', () => !existsSync('/dev/fuse') && '/dev/fuse'];

/** A real FUSE mount whose daemon can be stopped, which hangs every call on it. */
export async function fuseMount(t, { name = 'mount', backing, parent } = {}) {
  if (!isSandboxed) throw new Error('mount only in the sandbox');
  let daemon;
  let path;
  t.after(async () => {
    await daemon.stop('SIGKILL');
    await run(['umount', '-lci', path]);
  });
  const folder = scratchFolder();
  path = join(parent ?? folder, name);
  const source = backing ?? join(folder, 'source');
  for (const one of [path, source]) mkdirSync(one, { recursive: true });
  const count = () => readFileSync('/proc/self/mounts', 'utf8').split('\n').length;
  const before = count();
  daemon = start(undefined, ['bindfs', '-f', '-o', 'attr_timeout=0,entry_timeout=0', source, path], {
    stdio: 'ignore',
  });
  await until(() => count() > before);
  await mustRun(['stat', '-f', path]);
  const isStopped = () => /\) T /.test(readFileSync(`/proc/${daemon.pid}/stat`, 'utf8'));
  return {
    path,
    source,
    folder,
    daemon,
    hang: () => daemon.child.kill('SIGSTOP') && until(isStopped),
    resume: () => daemon.child.kill('SIGCONT'),
  };
}

export const nfscheckCommand = (...args) => [process.execPath, bin('nfscheck'), ...args];

/** One run with --json, on FUSE mounts. */
export async function check(args = [], { prefix = [], ...options } = {}) {
  const result = await run([...prefix, ...nfscheckCommand('--type', 'fuse', '--json', ...args)], options);
  if (!result.stdout) throw new Error(result.stderr);
  const { mounts } = JSON.parse(result.stdout);
  return { ...result, mounts, statuses: mounts.map(({ status }) => status) };
}

/** The probe helpers that are alive, or that SIGKILL could not end. */
export async function probeHelpers() {
  return (await run(['pgrep', '-x', 'nfscheck-probe'])).stdout.split('\n').filter(Boolean);
}
