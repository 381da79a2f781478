import type { ProcessHandle } from '../proc/process-handle.ts';

/** All of its texts come from the target, and are untrusted. */
export interface Frame {
  function?: string;
  file?: string;
  line?: number;
  /** Of native code: the file that it was loaded from, and the address in that file. */
  module?: string;
  offset?: number;
  origin: 'application' | 'library' | 'runtime';
}

export interface Stack {
  /** The innermost first. */
  frames: Frame[];
  /** How many descriptors it was seen to let go of, and the longest that it kept one of those. */
  released: number;
  longestHoldMs: number;
}

/** A descriptor that a tracer saw opened or used, and did not see closed. */
export interface Held {
  fd: number;
  /** Numbers are reused, so this must still be its link. */
  link: string;
  /** Since it was opened, or last seen in use. */
  idleMs: number;
  opener?: Stack;
  /** With no `user`, somebody used it last whose stack was not captured. */
  wasUsed: boolean;
  user?: Stack;
  /** What tells apart the pool that its last user gave it back to. */
  pool?: number;
}

/** What every tracer comes back with. */
export interface Observation {
  watchedMs: number;
  stacks: Stack[];
  held: Held[];
  /** Openings that went unrecorded for lack of room. */
  lost: number;
  notes: string[];
  /** The application's native modules that have no debug information. */
  withoutLines?: string[];
}

export interface Watch {
  pid: number;
  handle: ProcessHandle;
  durationMs: number;
  /** When the report is due, on the monotonic clock. */
  dueMs: number;
  /** Ends the watch early. What was seen so far is still reported. */
  finish: AbortSignal;
  /** The tracer sees everything from the one to the other. */
  onStart(): void;
  onEnd(): void;
}

export type Tracer = (watch: Watch) => Promise<Observation>;
