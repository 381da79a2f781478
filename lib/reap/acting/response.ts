import { describeError } from '../../diag/errors.ts';
import { channel } from '../../diag/log/channel.ts';
import type { SocketReader } from '../../net/socket-reader.ts';
import { ProcessHandle } from '../../proc/process-handle.ts';
import { ifVisible } from '../../proc/procfs.ts';
import { readIfRunning } from '../../proc/stat.ts';
import type { Refusal } from '../../service/state/budget.ts';
import { monotonicMs, pause } from '../../sys/clock.ts';
import { isLate } from '../../sys/deadline.ts';
import { START_MS } from '../deciding/recovery.ts';
import { labelOf } from '../deciding/service.ts';
import type { Aftermath, Outcome } from '../incidents/record.ts';
import type { OpenIncident } from '../incidents/store.ts';
import { act } from './action.ts';
import { bringBack, checkAftermath, describeAftermath } from './aftermath.ts';
import { type Case, fieldsOf } from './case.ts';
import { runCommand } from './commands.ts';
import { describePause } from './pauses.ts';
import { Recovery } from './recovery.ts';
import { traceAccused } from './tracing.ts';

const log = channel('reap.act');
const VETO_ADVICE = 'a command that only gathers evidence belongs in --evidence, which never vetoes';
const INTERRUPTED: Outcome = { result: 'interrupted', detail: 'resreap was stopped' };
const EXITED_LATE: Outcome = { result: 'ended', detail: 'it exited some time after the signal' };
const LATE_EXIT_POLL_MS = 500;

export interface ResponseTools {
  openIncident(confirmed: Case): Promise<OpenIncident>;
  /** Stores what the action costs. It is refused if another daemon has meanwhile used the budget. */
  commit(): Promise<Refusal | undefined>;
  reader: SocketReader;
  stop: AbortSignal;
}

/** All that is done about one process, from the first confirmation to the last look at its service. */
export class Response {
  incident: OpenIncident | undefined;
  /** Set once something was done to the process or its unit. */
  acted: { target: Case; recovery: Recovery } | undefined;
  hasSeenExit = false;
  readonly #tools: ResponseTools;

  constructor(tools: ResponseTools) {
    this.#tools = tools;
  }

  /** It never rejects. */
  async run(suspected: Case): Promise<Outcome> {
    let handle: ProcessHandle | undefined;
    let outcome: Outcome;
    try {
      // Opened first, so that all that is confirmed later is about the process that it names.
      handle = ProcessHandle.open(suspected.process);
      outcome = handle ? await this.#takeSteps(suspected, handle) : { result: 'withdrawn', detail: 'it has exited' };
    } catch (error) {
      outcome = this.#tools.stop.aborted ? INTERRUPTED : { result: 'failed', detail: describeError(error) };
    }
    handle?.close();
    await this.incident?.close(outcome);
    return outcome;
  }

  /**
   * For a process that outlived the action. A slow shutdown looks like a cure until the exit, so that is waited for,
   * and the service then brought back. Undefined if the process runs on, or `isSuperseded` says to let go.
   */
  async awaitLateExit(isSuperseded: () => Promise<boolean>): Promise<Outcome | undefined> {
    const { acted, incident } = this;
    const { stop } = this.#tools;
    if (!acted || !incident) return undefined;
    const endMs = monotonicMs() + START_MS;
    while (ifVisible(() => readIfRunning(acted.target.process))) {
      if (monotonicMs() > endMs || stop.aborted) return undefined;
      await pause(LATE_EXIT_POLL_MS, stop, { keepsAlive: false });
    }
    if (await isSuperseded()) return undefined;
    const aftermath = await checkAftermath(acted.target, { ...this.#tools, recovery: acted.recovery, incident });
    // Then the exit was no result of ours.
    if (aftermath.service?.state === 'left-to-others') return undefined;
    const outcome = withAftermath(EXITED_LATE, aftermath);
    await incident.close(outcome);
    return outcome;
  }

  async #takeSteps(suspected: Case, handle: ProcessHandle): Promise<Outcome> {
    const first = await suspected.confirm();
    if ('dismissed' in first) return { result: 'withdrawn', detail: first.dismissed };
    log.warning(`${labelOf(first.process)} ${first.offence.reason}`, { event: 'offender', ...fieldsOf(first) });
    const incident = await this.#tools.openIncident(first);
    this.incident = incident;

    const objection = await this.#investigate(first, incident);
    if (objection) return objection;
    const refusal = await this.#tools.commit();
    if (refusal) return { result: 'withdrawn', detail: `another resreap has acted on it, and ${refusal.reason}` };
    const recovery = await this.#noteService(first);
    if (!(recovery instanceof Recovery)) return recovery;

    const last = await first.confirm();
    if ('dismissed' in last) return { result: 'withdrawn', detail: last.dismissed };
    const pause = describePause(last.process);
    if (pause) return { result: 'withdrawn', detail: pause };
    return this.#actAndRecover(last, handle, incident, recovery);
  }

  /** Asks the hook, traces, and gathers evidence. The outcome is that of a response which goes no further. */
  async #investigate(accused: Case, incident: OpenIncident): Promise<Outcome | undefined> {
    const { hook, trace, evidence } = accused.rule;
    const { stop } = this.#tools;
    if (hook || trace || evidence) {
      // A hook may drain the server or page somebody, so it must not run for an action that has to wait.
      const early = await this.#noteService(accused);
      if (!(early instanceof Recovery)) return early;
    }
    const asked = hook && (await runCommand('hook', hook, accused, incident, stop));
    if (asked?.succeeded === false && !stop.aborted)
      return { result: 'spared', detail: `the hook ${asked.ending}; ${VETO_ADVICE}` };
    if (trace && !stop.aborted) await traceAccused(accused, trace, incident, stop);
    if (evidence && !stop.aborted) await runCommand('evidence', evidence, accused, incident, stop);
    return stop.aborted ? INTERRUPTED : undefined;
  }

  /** What the service offers now, or the outcome if the action has to wait. */
  async #noteService(accused: Case): Promise<Recovery | Outcome> {
    try {
      const recovery = await Recovery.prepare(accused, this.#tools.reader, this.#tools.stop);
      const reason = recovery.supervisor?.reasonToWait;
      return reason ? { result: 'deferred', detail: reason } : recovery;
    } catch (error) {
      if (!isLate(error)) throw error;
      return { result: 'deferred', detail: `${describeError(error)}, so nothing could bring it back now` };
    }
  }

  async #actAndRecover(
    target: Case,
    handle: ProcessHandle,
    incident: OpenIncident,
    recovery: Recovery,
  ): Promise<Outcome> {
    const tools = { ...this.#tools, handle, incident, recovery };
    const { hasActed, ...outcome } = await act(target, tools);
    if (!hasActed) return outcome;
    this.acted = { target, recovery };
    this.hasSeenExit = handle.hasExited();
    if (this.hasSeenExit) return withAftermath(outcome, await checkAftermath(target, tools));
    if (outcome.result !== 'signalled') return outcome;
    const aftermath = await bringBack(target, tools);
    this.hasSeenExit = handle.hasExited();
    // It may have exited just after the last look.
    return this.hasSeenExit
      ? withAftermath(EXITED_LATE, await checkAftermath(target, tools))
      : withAftermath(outcome, aftermath);
  }
}

function withAftermath({ result, detail }: Outcome, aftermath: Aftermath): Outcome {
  return { result, detail: [detail, ...describeAftermath(aftermath)].join('; '), aftermath };
}
