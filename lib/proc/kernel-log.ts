// https://www.kernel.org/doc/Documentation/ABI/testing/dev-kmsg
import { closeSync, constants, openSync, readSync } from 'node:fs';
import { errorCode } from '../diag/errors.ts';

/** A read gives one record, and fails if that does not fit. */
const MAX_RECORD_BYTES = 8192;
/** Priorities from here on have a facility, which means that a program wrote them. */
const FIRST_USER_PRIORITY = 8;

export interface KernelMessage {
  /** Since the boot. */
  atMs: number;
  text: string;
}

/** Follows the kernel's log, from the oldest message that it still has. That may take CAP_SYSLOG. */
export class KernelLog {
  #fd: number | undefined;

  /** The messages since the last call, and none if we may not read them. It never waits. */
  readNew(): KernelMessage[] {
    try {
      this.#fd ??= openSync('/dev/kmsg', constants.O_RDONLY | constants.O_NONBLOCK);
    } catch {
      return [];
    }
    const buffer = Buffer.allocUnsafe(MAX_RECORD_BYTES);
    const messages: KernelMessage[] = [];
    for (let bytes = readRecord(this.#fd, buffer); bytes > 0; bytes = readRecord(this.#fd, buffer)) {
      const message = parseKernelMessage(buffer.toString('latin1', 0, bytes));
      if (message) messages.push(message);
    }
    return messages;
  }

  close(): void {
    if (this.#fd !== undefined) closeSync(this.#fd);
    this.#fd = undefined;
  }
}

// 4,512,81234567,-;NFS: filer: lost 1 locks
export function parseKernelMessage(record: string): KernelMessage | undefined {
  const [, priority, microseconds, text = ''] = /^(\d+),\d+,(\d+),[^;]*;(.*)/.exec(record) ?? [];
  return Number(priority) < FIRST_USER_PRIORITY ? { atMs: Number(microseconds) / 1000, text } : undefined;
}

function readRecord(fd: number, buffer: Buffer): number {
  try {
    return readSync(fd, buffer);
  } catch (error) {
    // Unread records were overwritten, and the next read gives the oldest that is left.
    return errorCode(error) === 'EPIPE' ? readRecord(fd, buffer) : 0;
  }
}
