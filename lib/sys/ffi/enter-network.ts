import { closeSync, openSync, statSync } from 'node:fs';
import { libcFunction } from './libc.ts';

const setns = libcFunction('int setns(int fd, int type)');

// From linux/sched.h. See setns(2).
const CLONE_NEWNET = 0x40000000;

/** Moves the main thread into a process's network namespace for good, so only a helper process may call it. */
export function enterNetworkOf(pid: number): void {
  const path = `/proc/${pid}/ns/net`;
  if (statSync(path).ino === statSync('/proc/self/ns/net').ino) return;
  const namespace = openSync(path, 'r');
  try {
    setns(namespace, CLONE_NEWNET);
  } finally {
    closeSync(namespace);
  }
}
