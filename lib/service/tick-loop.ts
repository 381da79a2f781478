import { monotonicMs, pause } from '../sys/clock.ts';

/** Runs `tick` until `stop` aborts. Ticks never overlap, and a late one is not made up for. */
export async function runTicks(tick: () => Promise<void>, intervalMs: () => number, stop: AbortSignal): Promise<void> {
  while (!stop.aborted) {
    const startMs = monotonicMs();
    await tick();
    // After a slow tick, half an interval still separates it from the next.
    await pause(Math.max(startMs + intervalMs() - monotonicMs(), intervalMs() / 2), stop);
  }
}

/** Aborts at SIGTERM or SIGINT. */
export function stopController(): AbortController {
  const controller = new AbortController();
  for (const name of ['SIGTERM', 'SIGINT']) process.on(name, () => controller.abort(name));
  return controller;
}
