import { hasBusyLane } from './deadline.ts';
import { libcFunction } from './libc.ts';

const exitGroup = libcFunction('void _exit(int status)');

/** Exits even while a thread is stuck in a file system, where `process.exit` would wait for it. */
export function exitNow(status: number): never {
  if (hasBusyLane()) {
    try {
      exitGroup(status);
    } catch {
      process.kill(process.pid, 'SIGKILL');
    }
  }
  process.exit(status);
}
