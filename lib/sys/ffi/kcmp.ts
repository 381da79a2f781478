import { libcFunction } from './libc.ts';

const syscall = libcFunction('long syscall(long number, long pidA, long pidB, long type, long fdA, long fdB)');

// From asm/unistd_64.h, asm-generic/unistd.h and linux/kcmp.h. See kcmp(2).
const KCMP = process.arch === 'x64' ? 312 : 272;
const KCMP_FILE = 0;

export interface OpenFile {
  pid: number;
  fd: number;
}

/** Orders two descriptors by the open file behind them. Zero means that one is a copy of the other. */
export function compareOpenFiles(a: OpenFile, b: OpenFile): number {
  if (process.arch !== 'x64' && process.arch !== 'arm64') throw new Error(`no kcmp on ${process.arch}`);
  const order = syscall(KCMP, a.pid, b.pid, KCMP_FILE, a.fd, b.fd);
  return order === 1 ? -1 : order;
}
