import { SocketReader } from '../net/socket-reader.ts';
import { NamespaceCensus } from '../proc/namespaces.ts';
import { describeProcesses } from '../proc/process-info.ts';
import { ifVisible, listPids } from '../proc/procfs.ts';
import { readStat } from '../proc/stat.ts';
import { askPs } from './deciding/assessor.ts';
import { mismatch } from './deciding/match.ts';
import { protectionOf } from './deciding/protection.ts';
import { findListeners } from './reading/listeners.ts';
import type { Rule } from './rule.ts';

export interface RulePreview {
  rule: Rule;
  matches: { pid: number; commandLine: string; unit: string | undefined; protection: string | undefined }[];
  /** Processes that the rule could not be tried on. */
  unknown: number;
}

/** The running processes that each rule is about, whether or not they leak. */
export async function previewRules(rules: Rule[]): Promise<RulePreview[]> {
  const stats = listPids().flatMap((pid) => ifVisible(() => readStat(pid)) ?? []);
  const processes = await describeProcesses(
    stats.filter(({ pid, isKernelThread }) => !isKernelThread && pid !== process.pid),
  );
  const { namespaces, hidden } = await new NamespaceCensus().take(0);
  const ports = rules.flatMap(({ match }) => match.ports ?? []);
  const listeners = await findListeners(new SocketReader(), namespaces, ports);

  const preview = async (rule: Rule): Promise<RulePreview> => {
    const psSelection = await askPs(rule);
    const result: RulePreview = { rule, matches: [], unknown: rule.match.ports ? hidden : 0 };
    for (const candidate of processes) {
      const { pid, name, commandLine = name, unit } = candidate;
      const usesPort = (port: number) => listeners.some((one) => one.port === port && one.owner.pid === pid);
      const objection = mismatch(rule.match, candidate, { usesPort, psSelection });
      if (!objection) result.matches.push({ pid, commandLine, unit, protection: protectionOf(candidate, rule) });
      else if (objection.kind === 'unknown') result.unknown++;
    }
    return result;
  };
  return Promise.all(rules.map(preview));
}
