import { Failure } from '../diag/errors.ts';
import { quoted } from '../text/printable.ts';
import type { DescriptorUse } from './fd.ts';
import { readProcFile } from './procfs.ts';

/** The open files of the whole system. At the limit, fs.file-max, only root can open another. */
export function readFileTable(): DescriptorUse {
  return parseFileTable(readProcFile('sys/fs/file-nr'));
}

// https://docs.kernel.org/admin-guide/sysctl/fs.html#file-max-file-nr
// 1824	0	9223372036854775807
export function parseFileTable(text: string): DescriptorUse {
  const [, open, limit] = /^(\d+)\s+\d+\s+(\d+)/.exec(text) ?? [];
  if (open === undefined) throw new Failure(`cannot parse file-nr ${quoted(text)}`);
  // systemd lifts the limit by setting it to the largest number.
  return { open: Number(open), limit: Number.isSafeInteger(Number(limit)) ? Number(limit) : undefined };
}
