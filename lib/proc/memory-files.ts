import { type ChildResult, runTool } from './child.ts';
import { ifVisible, readProcFile } from './procfs.ts';
import { readStat } from './stat.ts';

const DEADLINE_MS = 1000;
const BATCH_SIZES = { cmdline: 256, maps: 32 };
type MemoryFile = keyof typeof BATCH_SIZES;

/**
 * Reads `/proc/PID/FILE` for each pid, leaving out those that are empty or could not be read.
 *
 * For these files the kernel needs the process's memory, and waits for ever if that is stuck in storage.
 * So a `cat` does the reading, and prints its own environment, a random mark, after each one.
 */
export async function readMemoryFiles(pids: number[], file: MemoryFile): Promise<Map<number, string>> {
  const contents = new Map<number, string>();
  const waiting = [...pids];
  while (waiting.length > 0) {
    const batch = waiting.slice(0, BATCH_SIZES[file]);
    const texts = await readBatch(batch, file);
    batch.forEach((pid, at) => {
      const text = texts[at];
      if (text) contents.set(pid, text);
    });
    // Where the batch stopped early, the next pid is the stuck one: skip it.
    waiting.splice(0, Math.min(batch.length, texts.length + 1));
  }
  return contents;
}

async function readBatch(pids: number[], file: MemoryFile): Promise<(string | undefined)[]> {
  const mark = `MARK=${crypto.randomUUID()}`;
  const paths = pids.flatMap((pid) => [`/proc/${pid}/${file}`, '/proc/self/environ']);
  const limits = { deadlineMs: DEADLINE_MS, maxOutputBytes: 32 << 20 };
  // `env -i`, so that the mark is the whole environment.
  const result: ChildResult | undefined = await runTool('-i', [mark, 'cat', ...paths], limits).catch(() => undefined);
  if (result && (result.timedOut || result.stdout !== '')) return result.stdout.split(`${mark}\0`).slice(0, -1);
  // A host that is out of memory or pids cannot fork, and that is when a watchdog is needed.
  return pids.map((pid) =>
    ifVisible(() => (readStat(pid)?.state === 'D' ? undefined : readProcFile(`${pid}/${file}`))),
  );
}
