import { SocketReader } from '../../net/socket-reader.ts';
import { NamespaceCensus } from '../../proc/namespaces.ts';
import { describeProcesses, type ProcessInfo } from '../../proc/process-info.ts';
import { ifVisible, listPids } from '../../proc/procfs.ts';
import { readStat } from '../../proc/stat.ts';
import { SLOW_HOST_MS } from '../../sys/deadline.ts';
import { mismatch } from '../deciding/match.ts';
import { nearMiss } from '../deciding/near-miss.ts';
import { protectionOf } from '../deciding/protection.ts';
import { labelOf } from '../deciding/service.ts';
import { readKinship } from '../reading/kinship.ts';
import { findListeners } from '../reading/listeners.ts';
import { askPs } from '../reading/ps-selection.ts';
import type { Rule } from '../rule.ts';
import { foreseeComebacks } from './comebacks.ts';

export interface RulePreview {
  rule: Rule;
  matches: {
    pid: number;
    commandLine: string;
    unit: string | undefined;
    protection: string | undefined;
    /** What would bring it back, for a rule that acts. */
    comeback: string | undefined;
  }[];
  /** Processes that the rule misses only for how their program is spelled. */
  nearMisses: { pid: number; label: string; advice: string }[];
  /** Processes that the rule could not be tried on. */
  unknown: number;
}

/** The running processes that each rule is about, whether or not they leak. */
export async function previewRules(rules: Rule[], { withComebacks = true } = {}): Promise<RulePreview[]> {
  const stats = listPids().flatMap((pid) => ifVisible(() => readStat(pid)) ?? []);
  const processes = await describeProcesses(
    stats.filter(({ pid, isKernelThread }) => !isKernelThread && pid !== process.pid),
  );
  const { namespaces, hidden } = await new NamespaceCensus().take(0);
  const ports = rules.flatMap(({ match }) => match.ports ?? []);
  const listeners = await findListeners(new SocketReader(), namespaces, ports);

  const preview = async (rule: Rule): Promise<RulePreview> => {
    const psSelection = await askPs(rule);
    const result: RulePreview = { rule, matches: [], nearMisses: [], unknown: rule.match.ports ? hidden : 0 };
    const matched: ProcessInfo[] = [];
    for (const candidate of processes) {
      const { pid } = candidate;
      const usesPort = (port: number) => listeners.some((one) => one.port === port && one.owner.pid === pid);
      const objection = mismatch(rule.match, candidate, { usesPort, psSelection });
      const advice = objection && nearMiss(rule.match, candidate, { usesPort, psSelection });
      if (!objection) matched.push(candidate);
      else if (objection.kind === 'unknown') result.unknown++;
      else if (advice) result.nearMisses.push({ pid, label: labelOf(candidate), advice });
    }
    return { ...result, matches: await describeMatches(rule, matched, withComebacks) };
  };
  return Promise.all(rules.map(preview));
}

async function describeMatches(
  rule: Rule,
  matched: ProcessInfo[],
  withComebacks: boolean,
): Promise<RulePreview['matches']> {
  const prospects = withComebacks && rule.action !== 'report' ? matched.map((process) => ({ rule, process })) : [];
  const comebacks = await foreseeComebacks(prospects, { deadlineMs: SLOW_HOST_MS });
  return matched.map((candidate, at) => {
    const { pid, name, commandLine = name, unit } = candidate;
    const protection = protectionOf(candidate, rule, readKinship(candidate));
    return { pid, commandLine, unit, protection, comeback: protection ? undefined : comebacks[at] };
  });
}
