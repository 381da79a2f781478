import { readFileSync } from 'node:fs';
import { describeError, Failure } from '../../diag/errors.ts';
import { readStatus } from '../../proc/status.ts';
import { monotonicMs, pause } from '../../sys/clock.ts';
import { enterNetworkOf } from '../../sys/ffi/enter-network.ts';
import { helperPath } from '../../sys/package.ts';
import type { Endpoint } from '../descriptors/socket-tables.ts';
import { demandReadiness } from '../inside/readiness.ts';
import { ReportFile } from '../inside/report-file.ts';
import { TargetTmp } from '../inside/target-tmp.ts';
import type { Observation, Watch } from '../observation.ts';
import { HOOKS_URL, parseNodeFrame } from './frames.ts';
import { evaluate } from './inspector.ts';
import { demandSafeSignal, listenersOf, readInspectorSettings } from './inspector-port.ts';

const OPEN_DEADLINE_MS = 5000;
const ANY_PORT_AFTER_MS = 500;
/** A process that is blocked opens its inspector when it wakes. Somebody must close it then. */
const LATE_DEADLINE_MS = 60_000;
const CLOSE_INSPECTOR = "setTimeout(require('inspector').close);";

export async function traceNode(watch: Watch): Promise<Observation> {
  const { pid } = watch;
  demandReadiness(pid);
  enterNetworkOf(pid);
  const tmp = new TargetTmp(pid, readStatus(pid));
  const report = new ReportFile(tmp);
  try {
    const hooks = hooksExpression(report.path, watch.durationMs);
    const { endpoint, wasOpen } = await openInspector(watch);
    const isLeftOpen = () => !wasOpen && listenersOf(pid).some(({ port }) => port === endpoint.port);
    const warning = `its inspector is still open on port ${endpoint.port}, where any local user can run code in it`;
    const seen = await evaluate(endpoint, (wasOpen ? '' : CLOSE_INSPECTOR) + hooks)
      .then(() => report.follow(watch, parseNodeFrame))
      .catch((error) => {
        throw isLeftOpen() ? new Failure(`${describeError(error)}; ${warning}`) : error;
      });
    if (isLeftOpen()) seen.notes.push(warning);
    return seen;
  } finally {
    report.close();
    tmp.close();
  }
}

async function openInspector(watch: Watch): Promise<{ endpoint: Endpoint; wasOpen: boolean }> {
  const { pid, handle } = watch;
  const settings = readInspectorSettings(pid);
  const before = listenersOf(pid);
  const open = before.find(({ port }) => port === settings.port);
  if (open) return { endpoint: open, wasOpen: true };

  demandSafeSignal(pid, settings);
  handle.signal('SIGUSR1');
  const awaitListener = async (deadlineMs: number) => {
    const startMs = monotonicMs();
    while (monotonicMs() - startMs < deadlineMs && !handle.hasExited()) {
      const fresh = listenersOf(pid).filter(({ port }) => !before.some((old) => old.port === port));
      // Flags do not show a port that the process set itself, so in the end any new listener may be the one.
      const takesAny = settings.port === 0 || monotonicMs() - startMs > ANY_PORT_AFTER_MS;
      const found = fresh.find(({ port }) => port === settings.port) ?? (takesAny ? fresh[0] : undefined);
      if (found) return found;
      await pause(Math.min(500, 10 + (monotonicMs() - startMs) / 4));
    }
    return undefined;
  };
  const endpoint = await awaitListener(OPEN_DEADLINE_MS);
  if (endpoint) return { endpoint, wasOpen: false };
  awaitListener(LATE_DEADLINE_MS)
    .then((late) => late && evaluate(late, CLOSE_INSPECTOR))
    .catch(() => {});
  throw new Failure(
    'SIGUSR1 did not open its inspector; it is blocked, or handles that signal itself and must be restarted with --inspect',
  );
}

function hooksExpression(reportPath: string, durationMs: number): string {
  const bundle = readFileSync(helperPath('node-hooks'), 'utf8').replace(/^\/\/# sourceMappingURL=.*/m, '');
  const call = `module.exports.install(${JSON.stringify(reportPath)}, ${durationMs})`;
  return `((require, module) => {\n${bundle}\n${call} })(require, {})\n//# sourceURL=${HOOKS_URL}`;
}
