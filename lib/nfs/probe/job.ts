import { monotonicMs } from '../../sys/clock.ts';
import type { Helper } from './helper-process.ts';
import type { ProbeAnswer, ProbeRequest, Progress, Step } from './protocol.ts';

export interface Job extends Omit<ProbeRequest, 'id' | 'mountId'> {
  /** Asked after a read that was answered, with the path resolved. It gives the id of the mount to write to. */
  thenWrite?(answer: ProbeAnswer, rawPath: string): number | undefined;
}

export interface ProbeResult {
  /** With links resolved, as far as that got. */
  rawPath: string;
  /** Undefined if there was none by the deadline. */
  answer: ProbeAnswer | undefined;
  /** Without an answer: the step that it waits in, if it got past the first calls. */
  step?: Step;
  /** The wait is that of an earlier probe, so none was made. */
  isEarlier?: boolean;
  waitedMs?: number;
  /** The copies that look different from this mount, or that keep us waiting. */
  copies: ProbeResult[];
}

/** A copy that hangs must not stand in the way of its original's next probe. */
export const copiesKey = (key: string) => `copies of ${key}`;

/** Reads, writes and compares, one after the other, so that a job never takes more than one thread. */
export async function askAbout(job: Job, helper: Helper, result: ProbeResult, ended: AbortSignal): Promise<void> {
  const { thenWrite, copies = [], ...request } = job;
  const onProgress = ({ rawPath = result.rawPath, step = result.step }: Progress) =>
    Object.assign(result, { rawPath, step });
  Object.assign(result, { rawPath: request.rawPath, step: undefined, isEarlier: false, waitedMs: 0 });
  let answer = await helper.send(request, onProgress);
  const next = { ...request, rawPath: result.rawPath, followLinks: false };

  const mountId = ended.aborted ? undefined : thenWrite?.(answer, result.rawPath);
  if (mountId !== undefined) {
    result.step = 'create';
    const { errnos, note, latencyMs } = await helper.send({ ...next, action: 'write', mountId }, onProgress);
    answer = { ...answer, note, errnos: { ...answer.errnos, ...errnos }, latencyMs: answer.latencyMs + latencyMs };
  }
  Object.assign(result, { answer, step: undefined });
  if (copies.length === 0 || ended.aborted) return;

  let waiting: { rawPath: string; sinceMs: number } | undefined;
  const forgetWaiting = () => {
    result.copies = result.copies.filter((copy) => copy.answer);
  };
  await helper.send({ ...next, action: 'compare', key: copiesKey(job.key), copies }, ({ copy }) => {
    if (!copy) return;
    if (waiting?.rawPath !== copy.rawPath) waiting = { rawPath: copy.rawPath, sinceMs: monotonicMs() };
    forgetWaiting();
    result.copies.push({ answer: undefined, ...copy, waitedMs: monotonicMs() - waiting.sinceMs, copies: [] });
  });
  forgetWaiting();
}
