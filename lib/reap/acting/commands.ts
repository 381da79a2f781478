import { channel } from '../../diag/log/channel.ts';
import { type Hook, runHook } from '../../service/hook.ts';
import { plural } from '../../text/printable.ts';
import { labelOf } from '../deciding/service.ts';
import type { OpenIncident } from '../incidents/store.ts';
import { type Case, fieldsOf } from './case.ts';

const log = channel('reap.act');

/** Runs the rule's hook or its evidence command, and records what it said. */
export async function runCommand(
  kind: 'hook' | 'evidence',
  hook: Hook,
  accused: Case,
  incident: OpenIncident,
  stop: AbortSignal,
) {
  const { process, rule, offence } = accused;
  const variables = {
    pid: String(process.pid),
    RESREAP_RULE: rule.name,
    RESREAP_NAME: process.name,
    RESREAP_UNIT: process.unit ?? '',
    RESREAP_CONTAINER: process.container ?? '',
    RESREAP_POD: process.pod ?? '',
    RESREAP_POD_NAMESPACE: process.podNamespace ?? '',
    RESREAP_REASON: offence.reason,
  };
  const result = await runHook(hook, variables, stop);
  const { ending, output } = result;
  // Evidence is for the incident alone: it is long, and may hold what requests held.
  const said =
    kind === 'hook'
      ? `the hook for ${labelOf(process)} ${ending}${output && `: ${output}`}`
      : `the evidence command for ${labelOf(process)} ${ending}, and printed ${plural(Buffer.byteLength(output), 'byte')}`;
  log[kind === 'evidence' && !result.succeeded ? 'warning' : 'info'](said, { event: kind, ...fieldsOf(accused) });
  incident.add({ kind, detail: ending, output });
  return result;
}
