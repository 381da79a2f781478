import { existsSync, readFileSync } from 'node:fs';
import { Failure } from '../../diag/errors.ts';
import { Descriptor } from './descriptor.ts';
import { libcFunction } from './libc.ts';

const openFileSystem = libcFunction('long syscall(long number, const char *name, long flags)');
const syscall = libcFunction('long syscall(long number, long a, long b, long c, long d, long e)');

const MOUNT_POINTS = ['/sys/kernel/tracing', '/sys/kernel/debug/tracing'];
// From asm-generic/unistd.h and linux/mount.h.
const [FSOPEN, FSCONFIG, FSMOUNT] = [430, 431, 432];
const CLOEXEC = 1;
const FSCONFIG_CMD_CREATE = 6;

export interface Tracepoint {
  id: number;
  /** Where each field lies in a sample's raw data. */
  offsets: Map<string, number>;
}

/** Such as `raw_syscalls/sys_exit`. Ids and layouts vary from kernel to kernel. */
export function readTracepoint(name: string): Tracepoint {
  const mounted = MOUNT_POINTS.map((folder) => `${folder}/events/${name}/format`).find(existsSync);
  return parseTracepoint(mounted ? readFileSync(mounted, 'utf8') : readUnmounted(`events/${name}/format`));
}

// https://docs.kernel.org/trace/events.html#event-formats
// ID: 442
// 	field:long ret;	offset:16;	size:8;	signed:1;
export function parseTracepoint(text: string): Tracepoint {
  const id = Number(/^ID: (\d+)/m.exec(text)?.[1]);
  if (Number.isNaN(id)) throw new Failure('cannot parse the format of a tracepoint');
  const fields = [...text.matchAll(/ (\w+);\s+offset:(\d+);/g)];
  return { id, offsets: new Map(fields.map(([, field = '', offset]) => [field, Number(offset)])) };
}

/** Through a mount that is attached nowhere, so no mount table changes. Needs Linux 5.2. */
function readUnmounted(path: string): string {
  const context = new Descriptor(openFileSystem(FSOPEN, 'tracefs', CLOEXEC), 'tracefs context');
  let mount: Descriptor | undefined;
  try {
    syscall(FSCONFIG, context.fd, FSCONFIG_CMD_CREATE, 0, 0, 0);
    mount = new Descriptor(syscall(FSMOUNT, context.fd, CLOEXEC, 0, 0, 0), 'tracefs');
    return readFileSync(`/proc/self/fd/${mount.fd}/${path}`, 'utf8');
  } finally {
    mount?.close();
    context.close();
  }
}
