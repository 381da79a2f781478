import { pause } from '../sys/clock.ts';
import { NotStarted } from './transport.ts';

const RETRY_DELAYS_MS = [100, 300, 700, 1500];

/** Tries again only after a failure that proves that nothing was started. */
export async function retryUnstarted<Result>(attempt: () => Promise<Result>, stop: AbortSignal): Promise<Result> {
  for (const delayMs of RETRY_DELAYS_MS) {
    try {
      return await attempt();
    } catch (error) {
      if (!(error instanceof NotStarted && error.isWorthRetrying)) throw error;
      // Jittered, or those that were dropped together would come back together.
      await pause(delayMs * (0.5 + Math.random()), stop);
      if (stop.aborted) throw error;
    }
  }
  return attempt();
}
