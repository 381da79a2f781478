import { readlink } from 'node:fs/promises';
import { constants } from 'node:os';
import { posix } from 'node:path';
import { onHost } from '../containers/host.ts';
import { splitEntrance, throughEntrance } from './entrance.ts';

/** The kernel's own limit; see path_resolution(7). */
const MAX_LINKS = 40;
/** See readlink(2). */
const NOT_A_LINK = constants.errno.EINVAL;
/** What these links say is a path in that process's namespace. */
const PROCESS_LINK = /^\/proc\/(\d+)\/(cwd|exe|fd\/\d+)$/;

/**
 * Like realpath, but tells of each step, so that a hang or an error can still be put down to its mount.
 * Any step may never return. `/proc/PID/root` stays in the path, and is the root for the links and the `..` below it.
 */
export async function resolveLinks(rawPath: string, onProgress: (rawPath: string) => void): Promise<string> {
  const walk: Walk = { pid: undefined, resolved: '/', rest: rawPath.split('/') };
  for (let links = 0; walk.rest.length > 0 && links < MAX_LINKS; ) {
    const met = await takeStep(walk);
    if (met === 'error') break;
    if (met === 'link') {
      links++;
      onProgress(wholePath(walk));
    }
  }
  return wholePath(walk);
}

interface Walk {
  /** The process whose root the path has entered. */
  pid: number | undefined;
  resolved: string;
  rest: string[];
}

async function takeStep(walk: Walk): Promise<'name' | 'link' | 'error'> {
  const next = posix.join(walk.resolved, walk.rest.shift() ?? '');
  const entered = walk.pid === undefined ? splitEntrance(next).pid : undefined;
  if (entered !== undefined) {
    Object.assign(walk, { pid: entered, resolved: '/' });
    return 'name';
  }
  const target = next === '/' ? NOT_A_LINK : await readlinkOrErrno(throughEntrance(walk.pid, next));
  if (typeof target === 'number') {
    walk.resolved = next;
    return target === NOT_A_LINK ? 'name' : 'error';
  }
  const owner = PROCESS_LINK.exec(next)?.[1];
  if (owner) walk.pid ??= Number(owner);
  if (target.startsWith('/')) walk.resolved = '/';
  walk.rest.unshift(...target.split('/'));
  return 'link';
}

function wholePath({ pid, resolved, rest }: Walk): string {
  return throughEntrance(pid, posix.resolve(posix.join(resolved, ...rest)));
}

function readlinkOrErrno(rawPath: string): Promise<string | number> {
  return readlink(Buffer.from(onHost(rawPath), 'latin1'), 'latin1').catch(
    (error: NodeJS.ErrnoException) => -(error.errno ?? 0),
  );
}
