import { setTimeout as sleep } from 'node:timers/promises';

/** Resolves to the condition's first truthy value. */
export async function until(
  condition,
  describe = () => String(condition),
  timeoutMs = Number(process.env.WAIT_MS ?? 30_000),
  pollMs = 15,
) {
  const endMs = performance.now() + timeoutMs;
  for (;;) {
    const value = await condition();
    if (value) return value;
    if (performance.now() > endMs) throw new Error(`gave up waiting for ${await describe()}`);
    await sleep(pollMs);
  }
}
