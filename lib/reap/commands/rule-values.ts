import { parseCount, parseText } from '../../cli/values.ts';
import { describeError, Failure, UsageError } from '../../diag/errors.ts';
import { channel } from '../../diag/log/channel.ts';
import type { PeerPattern } from '../../net/peer-pattern.ts';
import { runTool } from '../../proc/child.ts';
import { hostPid, refuseInContainer } from '../../proc/containers/host.ts';
import { realPathOnHost } from '../../proc/containers/host-files.ts';
import { listPids } from '../../proc/procfs.ts';
import { selectWithPs } from '../../proc/ps.ts';
import type { SignalName } from '../../proc/signals.ts';
import { type ProcessIdentity, readStat } from '../../proc/stat.ts';
import { isLate, SLOW_HOST_MS } from '../../sys/deadline.ts';
import { splitWords } from '../../text/shell-words.ts';
import {
  type Action,
  createRule,
  DEFAULT_BUDGET,
  DEFAULT_HOOK_TIMEOUT_MS,
  DEFAULT_LIMIT,
  type DescriptorThreshold,
  isAboutDescriptors,
  MAX_EVIDENCE_BYTES,
  type Match,
  type Rule,
} from '../rule.ts';

const log = channel('reap');
const DEFAULT_GROWTH_WINDOW_MS = 300_000;

/** What flags or a config table gave for one rule. Both become a rule the same way. */
export interface RuleValues {
  name: string;
  match: Match;
  action: Action;
  /** False turns the CLOSE_WAIT trigger off. */
  limit?: number | false;
  ignorePeers?: PeerPattern[];
  minAgeMs?: number;
  unaccepted?: Rule['unaccepted'];
  growth?: number;
  growthWindowMs?: number;
  pressure?: DescriptorThreshold;
  openMax?: DescriptorThreshold;
  openGrowth?: number;
  inotifyMax?: DescriptorThreshold;
  fileMax?: DescriptorThreshold;
  deadLimit?: number;
  traceMs?: number;
  inspector?: boolean;
  command?: string;
  evidence?: string;
  commandTimeoutMs?: number;
  revive?: boolean;
  signals?: SignalName[];
  signalWaitMs?: number;
  cooldownMs?: number;
  budget?: number;
  budgetWindowMs?: number;
}

export function buildRule(values: RuleValues): Rule {
  const instead = 'use the action "signal", or install opswatch on the host';
  if (values.action === 'restart-unit') refuseInContainer(`rule ${values.name}: the action restart-unit`, instead);
  if (values.revive) refuseInContainer(`rule ${values.name}: revive`, 'leave the key out');
  return {
    name: values.name,
    match: values.match,
    ...limitsOf(values),
    ...responseOf(values),
    budget: budgetOf(values),
  };
}

/** When a process offends. */
function limitsOf(values: RuleValues) {
  const defaults = createRule();
  // Who asks only for descriptors or dead sockets does not expect a kill at two CLOSE_WAIT sockets.
  const aboutCloseWait = values.ignorePeers ?? values.minAgeMs ?? values.unaccepted ?? values.growth ?? values.pressure;
  const defaultLimit = isAboutDescriptors(values) && aboutCloseWait === undefined ? false : DEFAULT_LIMIT;
  const windowMs = values.growthWindowMs ?? DEFAULT_GROWTH_WINDOW_MS;
  return {
    limit: (values.limit ?? defaultLimit) || undefined,
    ignorePeers: values.ignorePeers ?? defaults.ignorePeers,
    minAgeMs: values.minAgeMs ?? defaults.minAgeMs,
    unaccepted: values.unaccepted ?? defaults.unaccepted,
    growth: values.growth ? { count: values.growth, windowMs } : undefined,
    pressure: values.pressure,
    openMax: values.openMax,
    openGrowth: values.openGrowth ? { count: values.openGrowth, windowMs } : undefined,
    inotifyMax: values.inotifyMax,
    fileMax: values.fileMax,
    deadLimit: values.deadLimit,
  };
}

/** What is then done. */
function responseOf(values: RuleValues) {
  const defaults = createRule();
  const timeoutMs = values.commandTimeoutMs ?? DEFAULT_HOOK_TIMEOUT_MS;
  return {
    action: values.action,
    trace: values.traceMs ? { durationMs: values.traceMs, inspector: values.inspector ?? false } : undefined,
    hook: values.command ? { command: values.command, timeoutMs } : undefined,
    evidence: values.evidence ? { command: values.evidence, timeoutMs, maxOutputBytes: MAX_EVIDENCE_BYTES } : undefined,
    revive: values.revive,
    signals: values.signals ?? defaults.signals,
    signalWaitMs: values.signalWaitMs ?? defaults.signalWaitMs,
  };
}

function budgetOf(values: RuleValues): Rule['budget'] {
  return {
    cooldownMs: values.cooldownMs ?? DEFAULT_BUDGET.cooldownMs,
    actions: values.budget ?? DEFAULT_BUDGET.actions,
    windowMs: values.budgetWindowMs ?? DEFAULT_BUDGET.windowMs,
  };
}

export function parsePid(text: string): ProcessIdentity {
  const pid = parseCount(text);
  // A thread's id opens in /proc too, but is not listed.
  const stat = listPids().includes(pid) && readStat(pid);
  if (!stat) throw new UsageError(`there is no process ${pid}`);
  return { pid, startTicks: stat.startTicks };
}

export async function parsePsArguments(text: string): Promise<string[]> {
  const words = splitWords(text);
  if (!words?.length)
    throw new UsageError(`give ps's arguments as one text, such as "-C java", with every quote closed`);
  await selectWithPs(words).catch((error) => {
    throw error instanceof Failure && !isLate(error)
      ? new UsageError(`${describeError(error)}; try the arguments with ps itself`)
      : error;
  });
  return words;
}

/** The kernel knows a program by its real path, and /usr/bin/java is a link. */
export async function parseExecutable(text: string): Promise<string[]> {
  if (!parseText(text).includes('/')) return [text];
  if (!text.startsWith('/')) throw new UsageError('give a whole path from /, or a bare file name');
  if (hostPid() !== 'self') return [...new Set([text, await realPathOnHost(text).catch(() => text)])];
  const { status, stdout, timedOut } = await runTool('readlink', ['-f', '--', text], { deadlineMs: SLOW_HOST_MS });
  // A dead mount under one program must not keep the other rules from starting.
  if (timedOut) log.warning(`cannot follow the links in ${text}, so only that very path matches until the next reload`);
  return [...new Set([text, ...(status === 0 ? [stdout.trimEnd()] : [])])];
}
