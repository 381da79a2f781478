import { readMemoryFiles } from './memory-files.ts';

/** Command lines, with arguments joined by spaces. A pid is left out if its line could not be read. */
export async function readCommandLines(pids: number[]): Promise<Map<number, string>> {
  const files = await readMemoryFiles(pids, 'cmdline');
  return new Map([...files].map(([pid, text]) => [pid, text.replace(/(?<!\0)\0+$/, '').replaceAll('\0', ' ')]));
}
