import { errorCode } from '../../diag/errors.ts';
import { monotonicMs, pause } from '../clock.ts';
import { libcFunction } from './libc.ts';

const flock = libcFunction('int flock(int fd, int operation)');

// flock(2), with the values of <sys/file.h>.
const LOCK_EX = 2;
const LOCK_NB = 4;
const RETRY_MS = 10;

/**
 * Takes the file's lock, which ends when the descriptor closes or we die. It gives up without a word where there are
 * no locks, and after `waitMs`, since the holder may be paused.
 */
export async function tryToLock(fd: number, waitMs: number): Promise<void> {
  const endMs = monotonicMs() + waitMs;
  do {
    try {
      // On NFS even a lock that does not wait asks the server.
      await flock.inBackground(fd, LOCK_EX | LOCK_NB);
      return;
    } catch (error) {
      if (errorCode(error) !== 'EAGAIN') return;
    }
    await pause(RETRY_MS);
  } while (monotonicMs() < endMs);
}
