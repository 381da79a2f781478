// The entry point opswatch/diag.
export { type LogOptions, startLogging } from './cli/logging.ts';
export {
  always,
  type CheckLevel,
  ContractError,
  checkLevel,
  invariant,
  postcondition,
  precondition,
  unreachable,
} from './diag/contracts.ts';
export { writeBacktrace } from './diag/crash-report.ts';
export { dumpState } from './diag/dump.ts';
export { describeError, Failure, UsageError } from './diag/errors.ts';
export { faultPoint } from './diag/faults.ts';
export { type Channel, channel } from './diag/log/channel.ts';
export { consoleDestination } from './diag/log/console.ts';
export { fileDestination } from './diag/log/file.ts';
export type { Level, Threshold } from './diag/log/levels.ts';
export type { Destination, LogRecord } from './diag/log/record.ts';
export { callbackDestination, drainLog, type LogRule, setLogRules, tapLog } from './diag/log/routing.ts';
export { parseLogSpec } from './diag/log/spec.ts';
export { Phases } from './diag/phases.ts';
export { RingBuffer, type RingOptions } from './diag/recorder/ring-buffer.ts';
export { openResources, resourceFaults, track } from './diag/resources.ts';
export { keepSecret } from './diag/secrets.ts';
export { syslogDestination } from './sys/syslog.ts';
