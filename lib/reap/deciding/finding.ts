import type { Mismatch } from './match.ts';

export type Trigger =
  'close-wait' | 'descriptors' | 'descriptor-growth' | 'inotify' | 'file-table' | 'dead-sockets' | 'order';

export interface Offence {
  kind: 'offends';
  trigger: Trigger;
  /** Completes a sentence that starts with the process. */
  reason: string;
  /** Over the limit only in a way that the rule does not act on. */
  reportOnly?: boolean;
  whyOnlyReported?: string;
}

export type Finding = Offence | Mismatch | { kind: 'within-limits'; reason: string };
