import type { ProcessInfo } from '../../proc/process-info.ts';
import type { Rule } from '../rule.ts';
import type { Offence } from './finding.ts';
import { serviceUnitOf } from './service.ts';

/** Why a case is not acted on now. */
export interface Restraint {
  kind:
    | 'paused'
    | 'starting'
    | 'shared-sockets'
    | 'protected'
    | 'report'
    | 'dry-run'
    | 'engaged'
    | 'no-unit'
    | 'cool-down'
    | 'budget-spent'
    | 'scan-cap';
  reason: string;
}

/** What the rule itself, or the kind of offence, has against an action. */
export function restraintOfRule(rule: Rule, process: ProcessInfo, offence: Offence): Restraint | undefined {
  // This may name the real culprit, so it is said even of a rule that only reports.
  if (offence.trigger === 'descriptor-growth' && offence.whyOnlyReported)
    return { kind: 'report', reason: offence.whyOnlyReported };
  if (rule.action === 'report') return { kind: 'report', reason: 'the rule only reports' };
  if (offence.reportOnly)
    return { kind: 'report', reason: offence.whyOnlyReported ?? 'the rule only reports never-accepted connections' };
  const lacksUnit = rule.action === 'restart-unit' && !serviceUnitOf(process);
  return lacksUnit ? { kind: 'no-unit', reason: 'it has no service unit of its own to restart' } : undefined;
}
