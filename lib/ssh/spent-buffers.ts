// ssh2 makes several new buffers for each packet. V8 frees them only once tens of megabytes have piled up, and then by
// walking its whole heap, as `node --trace-gc` shows. Collecting the young generation
// as bytes move is cheaper, and lets malloc use the same pages again.
import { getHeapStatistics, setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { monotonicMs } from '../sys/clock.ts';

const BYTES_BETWEEN_COLLECTIONS = 3 << 20;
/** Of buffers that waited long enough to grow old, which only a full collection frees. */
const MOST_OLD_BYTES = 8 << 20;
/** Full collections may take this much of the time. Beyond it, V8's own limit applies. */
const FULL_COLLECTIONS_SHARE = 1 / 6;
const FLAGS = [
  '--expose-gc',
  '--semi-space-growth-factor=1',
  // The threads cost more than they save, and the count of buffers would lag.
  '--no-parallel-scavenge',
  '--no-concurrent-array-buffer-sweeping',
];

type Collect = (options?: { type: 'minor' }) => void;

let isWanted = false;
let collect: Collect | undefined;
let movedBytes = 0;
let liveBytes = Number.POSITIVE_INFINITY;
let nextFullMs = 0;

/** For a command whose bytes pass straight through. Where they wait, as for the end of a line, it costs time. */
export function collectSpentBuffers(): void {
  isWanted = true;
}

export function noteBytesMoved(count: number): void {
  movedBytes += count;
  if (!isWanted || movedBytes < BYTES_BETWEEN_COLLECTIONS) return;
  movedBytes = 0;
  collect ??= exposeCollector();
  collect({ type: 'minor' });
  liveBytes = Math.min(liveBytes, bufferBytes());
  const startMs = monotonicMs();
  if (bufferBytes() < liveBytes + MOST_OLD_BYTES || startMs < nextFullMs) return;
  collect();
  nextFullMs = startMs + (monotonicMs() - startMs) / FULL_COLLECTIONS_SHARE;
  liveBytes = bufferBytes();
}

function exposeCollector(): Collect {
  for (const flag of FLAGS) setFlagsFromString(flag);
  return runInNewContext('globalThis.gc') ?? (() => {});
}

function bufferBytes(): number {
  return getHeapStatistics().external_memory;
}
