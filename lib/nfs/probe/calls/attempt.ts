// Everything in this folder runs only in a helper: any of these calls may never return.
import { constants } from 'node:fs';
import { errorCode } from '../../../diag/errors.ts';
import { faultPoint } from '../../../diag/faults.ts';
import { onHost } from '../../../proc/containers/host.ts';

const beforeCall = faultPoint('probe.call', ['ESTALE', 'EIO', 'EMFILE']);

/** Enough to fill several jumbo frames. */
export const TRANSFER_BYTES = 64 * 1024;

export const bytesOf = (rawPath: string) => Buffer.from(onHost(rawPath), 'latin1');

export async function errnoOf(call: () => Promise<unknown>): Promise<number> {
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

/** Network file systems take O_DIRECT on any buffer (open(2), NOTES). A local one that will not is tried again without. */
export function pastTheCache<Result>(work: (flags: number) => Promise<Result>): Promise<Result> {
  return work(constants.O_DIRECT).catch((error) => (errorCode(error) === 'EINVAL' ? work(0) : Promise.reject(error)));
}

export function unusedName(): string {
  return `.nfscheck-${process.pid}-${Math.random().toString(36).slice(2)}`;
}
