import { UsageError } from '../diag/errors.ts';
import type { PeerPattern } from '../net/peer-pattern.ts';
import type { DescriptorUse } from '../proc/fd.ts';
import type { SignalName } from '../proc/signals.ts';
import type { ProcessIdentity } from '../proc/stat.ts';
import type { Hook } from '../service/hook.ts';
import type { BudgetPolicy } from '../service/state/budget.ts';
import { quoted } from '../text/printable.ts';

export const ACTIONS = ['report', 'signal', 'restart-unit'] as const;
export type Action = (typeof ACTIONS)[number];

/** A process must fit every field that is given, and any one entry of a list. */
export interface Match {
  pattern?: RegExp;
  exclude?: RegExp[];
  /** Whole paths, or bare file names. */
  executables?: string[];
  uids?: number[];
  /** Identities, so that a reused pid does not inherit the rule. */
  processes?: ProcessIdentity[];
  /** Names, where `*` stands for any text. */
  units?: string[];
  pods?: string[];
  podNamespaces?: string[];
  /** Names, or ids of 12 digits. */
  containers?: string[];
  ports?: number[];
  psArgs?: string[];
}

export type DescriptorThreshold = { count: number } | { percent: number };

export interface Rule {
  name: string;
  match: Match;
  /** Persistent CLOSE_WAIT sockets; undefined turns that trigger off. */
  limit: number | undefined;
  ignorePeers: PeerPattern[];
  minAgeMs: number;
  unaccepted: 'count' | 'report';
  /** With either or both of these, `limit` acts only when one of them holds too. */
  growth?: { count: number; windowMs: number };
  pressure?: DescriptorThreshold;
  openMax?: DescriptorThreshold;
  /** Steady growth in descriptors of any kind. */
  openGrowth?: { count: number; windowMs: number };
  /** Of its user's inotify instances and of the system's file table, when it holds most of them. */
  inotifyMax?: DescriptorThreshold;
  fileMax?: DescriptorThreshold;
  deadLimit?: number;
  action: Action;
  hook?: Hook;
  /** Before the action, find the code that leaks. `inspector` allows that for Node too. */
  trace?: { durationMs: number; inspector: boolean };
  /** Runs just before the action. Its output is kept, and its status changes nothing. */
  evidence?: Hook;
  /** False leaves down a unit or container that our signal stopped. */
  revive?: boolean;
  /** Sent in order. SIGKILL follows the last. */
  signals: SignalName[];
  signalWaitMs: number;
  budget: BudgetPolicy;
}

export const DEFAULT_LIMIT = 2;
export const DEFAULT_HOOK_TIMEOUT_MS = 30_000;
export const MAX_EVIDENCE_BYTES = 1 << 20;
export const DEFAULT_BUDGET: BudgetPolicy = { cooldownMs: 10_000, actions: 20, windowMs: 3_600_000 };

/** A rule that only reports, unless `fields` says otherwise. */
export function createRule(fields: Partial<Rule> = {}): Rule {
  return {
    name: 'default',
    match: {},
    limit: DEFAULT_LIMIT,
    ignorePeers: [],
    minAgeMs: 0,
    unaccepted: 'count',
    action: 'report',
    signals: ['SIGTERM'],
    signalWaitMs: 2000,
    budget: DEFAULT_BUDGET,
    ...fields,
  };
}

export function hasProcessFilter(match: Match): boolean {
  const { pattern, executables, uids, processes, units, pods, podNamespaces, containers, ports, psArgs } = match;
  const filters = [pattern, executables, uids, processes, units, pods, podNamespaces, containers, ports, psArgs];
  return filters.some((field) => field !== undefined);
}

type DescriptorLimits = Pick<Rule, 'openMax' | 'inotifyMax' | 'fileMax' | 'deadLimit'> & { openGrowth?: unknown };

/** Whether it has a limit that a process without CLOSE_WAIT sockets can be over. */
export function isAboutDescriptors({ openMax, openGrowth, inotifyMax, fileMax, deadLimit }: DescriptorLimits): boolean {
  return Boolean(openMax || openGrowth || inotifyMax || fileMax || deadLimit);
}

export function parseThreshold(text: string): DescriptorThreshold {
  const [, percent, count] = /^\s*(?:(\d+(?:\.\d+)?)\s*%|(\d{1,15}))\s*$/.exec(text) ?? [];
  if (Number(count) >= 1) return { count: Number(count) };
  if (Number(percent) > 0 && Number(percent) <= 100) return { percent: Number(percent) };
  throw new UsageError(`${quoted(text)} is neither a count such as 5000 nor a share of the limit such as 90%`);
}

export function reaches({ open, limit }: DescriptorUse, threshold: DescriptorThreshold): boolean {
  if ('count' in threshold) return open >= threshold.count;
  return limit !== undefined && limit > 0 && open * 100 >= limit * threshold.percent;
}

export function formatThreshold(threshold: DescriptorThreshold): string {
  return 'count' in threshold ? String(threshold.count) : `${threshold.percent}%`;
}
