import { readProcFile } from './procfs.ts';

/** Executable memory that comes from a file. */
export interface CodeMapping {
  start: number;
  end: number;
  fileOffset: number;
  /** As the process sees it. */
  path: string;
  isDeleted: boolean;
}

/** This waits for the process's memory, so only a helper process may call it. */
export function readCodeMappings(pid: number): CodeMapping[] {
  return parseCodeMappings(readProcFile(`${pid}/maps`));
}

// proc_pid_maps(5)
// 7f3c5a026000-7f3c5a17b000 r-xp 00026000 fe:01 3412    /usr/lib/x86_64-linux-gnu/libc.so.6
const LINE = /^([0-9a-f]+)-([0-9a-f]+) ..x. ([0-9a-f]+) \S+ \d+ +(\/[^\n]*?)( \(deleted\))?$/gm;

export function parseCodeMappings(text: string): CodeMapping[] {
  return [...text.matchAll(LINE)].map(([, start = '', end = '', fileOffset = '', path = '', deleted]) => ({
    start: Number.parseInt(start, 16),
    end: Number.parseInt(end, 16),
    fileOffset: Number.parseInt(fileOffset, 16),
    path,
    isDeleted: deleted !== undefined,
  }));
}
