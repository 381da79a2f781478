import { always, unreachable } from '../../diag/contracts.ts';
import { describeError } from '../../diag/errors.ts';
import { channel } from '../../diag/log/channel.ts';
import type { ProcessHandle } from '../../proc/process-handle.ts';
import { systemctl } from '../../service/systemd/systemctl.ts';
import { monotonicMs } from '../../sys/clock.ts';
import { protectionOf } from '../deciding/protection.ts';
import { START_MS } from '../deciding/recovery.ts';
import { labelOf, serviceUnitOf } from '../deciding/service.ts';
import type { Outcome } from '../incidents/record.ts';
import type { OpenIncident } from '../incidents/store.ts';
import { readKinship } from '../reading/kinship.ts';
import { type Case, fieldsOf } from './case.ts';
import { escalate } from './escalation.ts';
import type { Recovery } from './recovery.ts';

const log = channel('reap.act');
/** For a process that has let go of its leak and of its port: the time to exit, or to listen again. */
const IN_BETWEEN_MS = 10_000;
const POLL_MS = 500;

export interface ActionTools {
  handle: ProcessHandle;
  incident: OpenIncident;
  recovery: Recovery;
  stop: AbortSignal;
}

/** `hasActed` is false if nothing was done to the process or its unit. */
export type ActionResult = Outcome & { hasActed: boolean };

/** Signals the process, or restarts its unit. It never rejects over either. */
export function act(guilty: Case, tools: ActionTools): Promise<ActionResult> {
  const { rule, process } = guilty;
  always(protectionOf(process, rule, readKinship(process)) === undefined, `pid ${process.pid} is not protected`);
  always(rule.action !== 'report', 'the rule allows an action');
  switch (rule.action) {
    case 'signal':
      return signalProcess(guilty, tools);
    case 'restart-unit':
      return restartUnit(guilty, tools);
    default:
      return unreachable(rule.action);
  }
}

async function signalProcess(guilty: Case, tools: ActionTools): Promise<ActionResult> {
  const { rule, process } = guilty;
  const { handle, incident, stop } = tools;
  let lastSignal: string | undefined;
  const onSignal = (signal: string) => {
    lastSignal = signal;
    log.notice(`sent ${signal} to ${labelOf(process)}`, { event: 'signal', signal, ...fieldsOf(guilty) });
    incident.add({ kind: 'signal', detail: signal });
  };
  const reasonToStop = () => findReasonToStop(guilty, tools);
  try {
    const ending = await escalate(handle, { ...rule, onSignal, reasonToStop, stop });
    const { result } = ending;
    if (result === 'interrupted') {
      const name = lastSignal && tools.recovery.supervisor?.name;
      return {
        result,
        detail: `resreap was stopped${name ? `, so check that ${name} comes back` : ''}`,
        hasActed: false,
      };
    }
    if (!lastSignal) return { result: 'withdrawn', detail: 'it has exited', hasActed: false };
    if (ending.result === 'signalled')
      return { result, detail: `it runs on after ${lastSignal}, and ${ending.reason}`, hasActed: true };
    return {
      result,
      detail: result === 'ended' ? `it exited after ${lastSignal}` : 'it still runs after SIGKILL',
      hasActed: true,
    };
  } catch (error) {
    return { result: 'failed', detail: describeError(error), hasActed: lastSignal !== undefined };
  }
}

/** Why the process needs no further signal; undefined if it does. */
async function findReasonToStop(guilty: Case, { handle, recovery, stop }: ActionTools): Promise<string | undefined> {
  if (await recovery.isLeftToOthers()) return 'somebody else is stopping it';
  // An order is to end the process, leak or no leak.
  if (guilty.offence.trigger === 'order') return undefined;
  const again = await guilty.confirm();
  if (!('dismissed' in again)) return undefined;
  // One that neither leaks nor listens is on its way out or back in, or has hung half-way and serves nobody.
  const endMs = monotonicMs() + IN_BETWEEN_MS;
  while (!(await recovery.isServing())) {
    if (monotonicMs() > endMs) return (await recovery.isLeftToOthers()) ? 'somebody else is stopping it' : undefined;
    if ((await handle.waitForExit(POLL_MS, stop)) || stop.aborted) break;
  }
  return again.dismissed;
}

async function restartUnit(guilty: Case, { handle, incident, recovery, stop }: ActionTools): Promise<ActionResult> {
  const unit = serviceUnitOf(guilty.process);
  always(unit, 'the process has a unit to restart');
  log.notice(`restarting ${unit}`, { event: 'restart', ...fieldsOf(guilty) });
  incident.add({ kind: 'restart', detail: unit });
  recovery.countAsRestarted();
  try {
    await systemctl(['try-restart'], unit, START_MS, stop);
  } catch (error) {
    if (stop.aborted) return { result: 'interrupted', detail: 'resreap was stopped', hasActed: false };
    return { result: 'failed', detail: describeError(error), hasActed: true };
  }
  if (await handle.waitForExit(guilty.rule.signalWaitMs, stop))
    return { result: 'restarted', detail: `${unit} was restarted`, hasActed: true };
  return { result: 'survived', detail: `it still runs after the restart of ${unit}`, hasActed: true };
}
