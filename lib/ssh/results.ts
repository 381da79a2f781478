export const HOST_STATUSES = [
  'ok',
  'failed',
  'timed-out',
  'unreachable',
  'untrusted',
  'interrupted',
  'skipped',
] as const;

export interface HostResult {
  status: (typeof HOST_STATUSES)[number];
  exitCode?: number;
  signal?: string;
  reason?: string;
  mayBeRunning: boolean;
  durationMs: number;
}

/** How the work on one host ended. `visitAll` makes a `HostResult` of it. */
export type TaskEnd = Pick<HostResult, 'status'> & Partial<HostResult>;

export type StreamName = 'stdout' | 'stderr';

/** Takes one host's output. Awaiting `write` is what bounds the memory. */
export interface HostOutput {
  write(stream: StreamName, chunk: Buffer): Promise<void> | void;
  end(result: HostResult): Promise<void> | void;
}
