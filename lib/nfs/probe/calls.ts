// Runs only in the helper: any of these calls may never return.
import { constants } from 'node:fs';
import { open, readlink, stat, statfs, unlink } from 'node:fs/promises';
import { constants as osConstants } from 'node:os';
import { posix } from 'node:path';
import { faultPoint } from '../../diag/faults.ts';
import type { ProbeAnswer } from './protocol.ts';

const { EACCES, EINVAL, ENOENT, ENOTDIR, EPERM, ESTALE } = osConstants.errno;
const MAX_LINKS = 40;
const beforeCall = faultPoint('probe.call', ['ESTALE', 'EIO', 'EMFILE']);

type Findings = Omit<ProbeAnswer, 'latencyMs'>;
const bytesOf = (rawPath: string) => Buffer.from(rawPath, 'latin1');

/** stat can answer from the cache, statfs misses a replaced directory, and opendir alone cannot tell why it failed. */
export async function probeByReading(rawPath: string): Promise<Findings> {
  const findings = await probeOnePath(rawPath);
  const { stat, statfs, opendir } = findings.errnos;
  if (![stat, statfs].includes(EACCES) || opendir === ESTALE || rawPath === '/') return findings;
  // When a client's last export goes, only the top of the mount says stale, and all below it is denied.
  const above = await probeByReading(posix.dirname(rawPath));
  return above.errnos.opendir === ESTALE ? above : findings;
}

async function probeOnePath(rawPath: string): Promise<Findings> {
  const path = bytesOf(rawPath);
  const errnos: Findings['errnos'] = {};
  // After any other error the server has been given up on, and each further call would wait as long again.
  const isWorthGoingOn = (errno: number) => [0, ESTALE, EACCES, EPERM].includes(errno);
  let openFlags: number | undefined = constants.O_DIRECTORY;
  errnos.stat = await errnoOf(async () => {
    const stats = await stat(path);
    if (!stats.isDirectory()) openFlags = stats.isFile() ? constants.O_NONBLOCK : undefined;
  });
  if ((errnos.stat === ENOENT || errnos.stat === ENOTDIR) && rawPath !== '/') {
    return { ...(await probeByReading(posix.dirname(rawPath))), isMissing: true };
  }
  if (!isWorthGoingOn(errnos.stat)) return { errnos };
  errnos.statfs = await errnoOf(() => statfs(path));
  if (!isWorthGoingOn(errnos.statfs) || openFlags === undefined) return { errnos };
  errnos.opendir = await errnoOf(async () => (await open(path, openFlags)).close());
  // A soft mount that times out says ESTALE here too. Asking again shows whether the server is still there.
  if (errnos.opendir === ESTALE && errnos.statfs === 0) errnos.statfs = await errnoOf(() => statfs(path));
  return { errnos };
}

export async function probeByWriting(rawPath: string): Promise<Findings> {
  const write = await errnoOf(async () => {
    const folder = (await stat(bytesOf(rawPath))).isDirectory() ? rawPath : posix.dirname(rawPath);
    const path = bytesOf(posix.join(folder, `.nfscheck-${process.pid}-${Math.random().toString(36).slice(2)}`));
    const file = await open(path, 'wx', 0o600);
    try {
      // Unlinked while open: the kernel then removes it even if this process is killed.
      await unlink(path);
      await file.write('nfscheck\n');
      await file.sync();
    } finally {
      await file.close();
    }
  });
  return { errnos: { write } };
}

/** Like realpath, but tells of each step, so that a hang or an error can still be put down to its mount. */
export async function resolveLinks(rawPath: string, onProgress: (rawPath: string) => void): Promise<string> {
  let resolved = '/';
  let rest = rawPath.split('/');
  for (let links = 0; rest.length > 0 && links < MAX_LINKS; ) {
    const next = posix.join(resolved, rest.shift() ?? '');
    const target = await readlink(bytesOf(next), 'latin1').catch((error: NodeJS.ErrnoException) => -(error.errno ?? 0));
    if (typeof target === 'number') {
      resolved = next;
      if (target !== EINVAL) break;
      continue;
    }
    links++;
    if (target.startsWith('/')) resolved = '/';
    rest = [...target.split('/'), ...rest];
    onProgress(posix.resolve(posix.join(resolved, ...rest)));
  }
  return posix.resolve(posix.join(resolved, ...rest));
}

async function errnoOf(call: () => Promise<unknown>): Promise<number> {
  try {
    beforeCall();
    await call();
    return 0;
  } catch (error) {
    const { errno } = error as NodeJS.ErrnoException;
    if (!errno) throw error;
    return -errno;
  }
}
