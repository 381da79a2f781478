import { closeSync, openSync, readdirSync, readlinkSync, readSync } from 'node:fs';
import { errorCode } from '../diag/errors.ts';
import { faultPoint } from '../diag/faults.ts';

const beforeRead = faultPoint('proc.read', ['EACCES', 'EMFILE', 'ESRCH']);
const beforeList = faultPoint('proc.list', ['EACCES', 'EMFILE']);
const beforeReadlink = faultPoint('proc.readlink', ['EACCES', 'ENOENT']);

// These files report no size, and readFileSync would allocate 64 KiB for each.
const scratch = Buffer.allocUnsafeSlow(16 * 1024);

/** Reads `/proc/PATH`. Only for files that the kernel fills without waiting on the process's memory. */
export function readProcFile(path: string, encoding: BufferEncoding = 'utf8'): string {
  beforeRead();
  const fd = openSync(`/proc/${path}`, 'r');
  try {
    const chunks: Buffer[] = [];
    for (let size = readSync(fd, scratch); size > 0; size = readSync(fd, scratch)) {
      chunks.push(Buffer.from(scratch.subarray(0, size)));
    }
    return Buffer.concat(chunks).toString(encoding);
  } finally {
    closeSync(fd);
  }
}

export function listProcFolder(path: string): string[] {
  beforeList();
  return readdirSync(`/proc/${path}`);
}

/** Reads a link without following it, so a hung mount behind it does no harm. */
export function readProcLink(path: string): string {
  beforeReadlink();
  return readlinkSync(`/proc/${path}`);
}

export function listPids(): number[] {
  return listProcFolder('').map(Number).filter(Number.isInteger);
}

export function isGone(error: unknown): boolean {
  const code = errorCode(error);
  return code === 'ENOENT' || code === 'ESRCH';
}

export function isDenied(error: unknown): boolean {
  const code = errorCode(error);
  return code === 'EACCES' || code === 'EPERM';
}

/** Undefined when the process or descriptor has gone. Any other failure is thrown. */
export function unlessGone<Value>(read: () => Value): Value | undefined {
  try {
    return read();
  } catch (error) {
    if (isGone(error)) return undefined;
    throw error;
  }
}

/** Undefined also when we may not look. For facts that are shown as unknown. */
export function ifVisible<Value>(read: () => Value): Value | undefined {
  try {
    return unlessGone(read);
  } catch (error) {
    if (isDenied(error)) return undefined;
    throw error;
  }
}
