import { always, unreachable } from '../../diag/contracts.ts';
import { describeError } from '../../diag/errors.ts';
import { channel } from '../../diag/log/channel.ts';
import { ProcessHandle } from '../../proc/process-handle.ts';
import { type Hook, runHook } from '../../service/hook.ts';
import { systemctl } from '../../service/systemctl.ts';
import { protectionOf } from '../deciding/protection.ts';
import { labelOf, serviceUnitOf } from '../deciding/service.ts';
import type { Outcome } from '../incidents/record.ts';
import type { OpenIncident } from '../incidents/store.ts';
import { type Case, fieldsOf } from './case.ts';
import { escalate } from './escalation.ts';

const log = channel('reap.act');
/** systemd's own default allows 90 s to stop and 90 s to start. */
const RESTART_DEADLINE_MS = 200_000;

export interface ResponseTools {
  openIncident(confirmed: Case): Promise<OpenIncident>;
  /** Called just before the first signal or the restart. */
  commit(): Promise<void>;
  stop: AbortSignal;
}

/** Confirms, keeps the evidence, asks the hook, confirms again, and acts. It never rejects. */
export async function respond(
  suspected: Case,
  tools: ResponseTools,
): Promise<{ outcome: Outcome; incidentId?: string }> {
  let handle: ProcessHandle | undefined;
  let incident: OpenIncident | undefined;
  const decide = async (): Promise<Outcome> => {
    // Opened first, so that all that is confirmed below is about the process that it names.
    handle = ProcessHandle.open(suspected.process);
    const first = handle ? await suspected.confirm() : 'it has exited';
    if (typeof first === 'string' || !handle) return { result: 'withdrawn', detail: String(first) };
    log.warning(`${labelOf(first.process)} ${first.offence.reason}`, { event: 'offender', ...fieldsOf(first) });
    incident = await tools.openIncident(first);
    const objection = first.rule.hook && (await askHook(first.rule.hook, first, incident, tools.stop));
    if (tools.stop.aborted) return { result: 'interrupted', detail: 'resreap was stopped' };
    if (objection) return { result: 'spared', detail: objection };
    await tools.commit();
    const last = await first.confirm();
    return typeof last === 'string' ? { result: 'withdrawn', detail: last } : act(last, handle, incident, tools.stop);
  };
  const outcome = await decide().catch((error): Outcome => ({ result: 'failed', detail: describeError(error) }));
  handle?.close();
  await incident?.close(outcome);
  return { outcome, incidentId: incident?.id };
}

async function askHook(hook: Hook, accused: Case, incident: OpenIncident, stop: AbortSignal) {
  const { process, rule, offence } = accused;
  const variables = {
    pid: String(process.pid),
    RESREAP_RULE: rule.name,
    RESREAP_NAME: process.name,
    RESREAP_UNIT: process.unit ?? '',
    RESREAP_REASON: offence.reason,
  };
  const { succeeded, ending, output } = await runHook(hook, variables, stop);
  log.info(`the hook for ${labelOf(process)} ${ending}${output && `: ${output}`}`, {
    event: 'hook',
    ...fieldsOf(accused),
  });
  incident.add({ kind: 'hook', detail: ending, output });
  return succeeded ? undefined : `the hook ${ending}`;
}

async function act(guilty: Case, handle: ProcessHandle, incident: OpenIncident, stop: AbortSignal): Promise<Outcome> {
  const { rule, process } = guilty;
  always(protectionOf(process, rule) === undefined, `pid ${process.pid} is not protected`);
  always(rule.action !== 'report', 'the rule allows an action');
  switch (rule.action) {
    case 'signal': {
      let lastSignal: string | undefined;
      const onSignal = (signal: string) => {
        lastSignal = signal;
        log.notice(`sent ${signal} to ${labelOf(process)}`, { event: 'signal', signal, ...fieldsOf(guilty) });
        incident.add({ kind: 'signal', detail: signal });
      };
      const result = await escalate(handle, rule, onSignal, stop);
      if (result === 'interrupted') return { result, detail: 'resreap was stopped' };
      if (!lastSignal) return { result: 'withdrawn', detail: 'it has exited' };
      return { result, detail: result === 'ended' ? `it exited after ${lastSignal}` : 'it still runs after SIGKILL' };
    }
    case 'restart-unit': {
      const unit = serviceUnitOf(process);
      always(unit, 'the process has a unit to restart');
      log.notice(`restarting ${unit}`, { event: 'restart', ...fieldsOf(guilty) });
      incident.add({ kind: 'restart', detail: unit });
      try {
        await systemctl(['try-restart'], unit, RESTART_DEADLINE_MS, stop);
      } catch (error) {
        if (!stop.aborted) throw error;
        return { result: 'interrupted', detail: 'resreap was stopped' };
      }
      if (await handle.waitForExit(rule.signalWaitMs, stop))
        return { result: 'restarted', detail: `${unit} was restarted` };
      return { result: 'survived', detail: `it still runs after the restart of ${unit}` };
    }
    default:
      return unreachable(rule.action);
  }
}
