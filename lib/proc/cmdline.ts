import { type ChildResult, runTool } from './child.ts';
import { ifVisible, readProcFile } from './procfs.ts';
import { readStat } from './stat.ts';

const DEADLINE_MS = 1000;
const BATCH_SIZE = 256;

/**
 * Command lines, with arguments joined by spaces. A pid is left out if its line could not be read.
 *
 * The kernel reads them from the process's memory, and waits for ever if that is stuck in storage.
 * So a `cat` does the reading, and prints its own environment, a random mark, after each one.
 */
export async function readCommandLines(pids: number[]): Promise<Map<number, string>> {
  const lines = new Map<number, string>();
  const waiting = [...pids];
  while (waiting.length > 0) {
    const batch = waiting.slice(0, BATCH_SIZE);
    const texts = await readBatch(batch);
    batch.forEach((pid, at) => {
      const text = texts[at];
      if (text) lines.set(pid, text.replace(/\0+$/, '').replaceAll('\0', ' '));
    });
    // Where the batch stopped early, the next pid is the stuck one: skip it.
    waiting.splice(0, Math.min(batch.length, texts.length + 1));
  }
  return lines;
}

async function readBatch(pids: number[]): Promise<(string | undefined)[]> {
  const mark = `MARK=${crypto.randomUUID()}`;
  const files = pids.flatMap((pid) => [`/proc/${pid}/cmdline`, '/proc/self/environ']);
  const result: ChildResult | undefined = await runTool('-i', [mark, 'cat', ...files], {
    deadlineMs: DEADLINE_MS,
    maxOutputBytes: 32 << 20,
  }).catch(() => undefined);
  if (result && (result.timedOut || result.stdout !== '')) return result.stdout.split(`${mark}\0`).slice(0, -1);
  return pids.map(readWithoutChild);
}

// A host that is out of memory or pids cannot fork, and that is when a watchdog is needed.
function readWithoutChild(pid: number): string | undefined {
  return ifVisible(() => (readStat(pid)?.state === 'D' ? undefined : readProcFile(`${pid}/cmdline`)));
}
