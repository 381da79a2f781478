import { basename } from 'node:path';
import { describeError, Failure } from '../diag/errors.ts';
import { channel } from '../diag/log/channel.ts';
import { consoleDestination, warningLine } from '../diag/log/console.ts';
import type { Destination } from '../diag/log/record.ts';
import { type LogRule, setLogRules, tapLog } from '../diag/log/routing.ts';
import type { SpecEntry, TargetSpec } from '../diag/log/spec.ts';
import { matchesGlob } from '../text/glob.ts';
import { didYouMean } from '../text/suggest.ts';

const log = channel('diag');
const CRASH_TAIL_BYTES = 64 << 10;

export interface LogOptions {
  /** In the form of OPSWATCH_LOG, which is the default. */
  spec?: string;
  debug?: boolean;
  /** JSON even at a terminal. */
  json?: boolean;
  /** The name under which syslog files the records. */
  ident?: string;
  /** The top-level channels that exist. Naming another in the spec draws a warning. */
  channels?: string[];
}

export const wantsBacktrace = () => process.env.OPSWATCH_BACKTRACE === '1';

/** Call once, before the work. A mistake in the spec is an error; a target that cannot be opened is only a warning. */
export async function startLogging(options: LogOptions = {}): Promise<void> {
  const { spec = process.env.OPSWATCH_LOG ?? '', debug = false } = options;
  const entries = spec === '' ? [] : (await import('../diag/log/spec.ts')).parseLogSpec(spec);
  const targets = new Targets(options);
  const rules: LogRule[] = [];
  for (const entry of entries) rules.push(await targets.ruleFor(entry));
  const hasOwnDefault = rules.some(({ channels, destinations }) => channels === '*' && destinations);
  const isDebug = debug || process.env.OPSWATCH_DEBUG === '1';
  setLogRules([
    ...(hasOwnDefault ? [] : [{ channels: '*', destinations: [targets.stderr] }]),
    ...rules,
    ...(isDebug ? [{ channels: '*', threshold: 'debug' as const }] : []),
  ]);

  if (wantsBacktrace() && !targets.hasRecorder) {
    tapLog('debug', new (await import('../diag/recorder/ring-buffer.ts')).RingBuffer({ sizeBytes: CRASH_TAIL_BYTES }));
  }
  if (options.channels) warnOfUnknownChannels(spec, entries, options.channels);
  for (const problem of targets.problems) log.warning(`${describeError(problem)}; going on without that log target`);
}

/** Opens each target once, so that entries which name one file share it. */
class Targets {
  readonly stderr: Destination;
  readonly problems: Failure[] = [];
  readonly #options: LogOptions;
  readonly #opened = new Map<string, Destination>();

  constructor(options: LogOptions) {
    this.#options = options;
    this.stderr = consoleDestination(options.json ?? false);
  }

  get hasRecorder(): boolean {
    return [...this.#opened.values()].some((destination) => destination.recentLines);
  }

  async ruleFor({ channels, threshold, targets }: SpecEntry): Promise<LogRule> {
    const destinations: Destination[] = [];
    for (const target of targets) {
      const destination = (await this.#open(target)) ?? (targets.length === 1 && this.stderr);
      if (destination) destinations.push(destination);
    }
    return { channels, threshold, destinations: targets.length > 0 ? destinations : undefined };
  }

  async #open(target: TargetSpec): Promise<Destination | undefined> {
    const key = JSON.stringify([target.kind, target.options.name ?? target.options.file ?? target.options.ident]);
    try {
      if (!this.#opened.has(key)) this.#opened.set(key, await openTarget(target, this.#options, this.stderr));
    } catch (error) {
      if (!(error instanceof Failure)) throw error;
      this.problems.push(error);
    }
    return this.#opened.get(key);
  }
}

function warnOfUnknownChannels(spec: string, entries: SpecEntry[], known: string[]): void {
  for (const { channels } of entries) {
    const [root = ''] = channels.split('.');
    if (known.some((name) => matchesGlob(root, name))) continue;
    const place = `OPSWATCH_LOG, at character ${spec.indexOf(channels) + 1}`;
    log.warning(`${place}: there is no channel ${root}${didYouMean(root, known)}`);
  }
}

async function openTarget(
  { kind, options }: TargetSpec,
  { ident }: LogOptions,
  stderr: Destination,
): Promise<Destination> {
  const append = 'append' in options;
  if (kind === 'file') return (await import('../diag/log/file.ts')).fileDestination(options.name ?? '', { append });
  if (kind === 'syslog') {
    const { SYSLOG_SOCKET, syslogDestination } = await import('../sys/syslog.ts');
    return syslogDestination(options.ident ?? ident ?? basename(process.argv[1] ?? 'node'), SYSLOG_SOCKET, (error) =>
      stderr.write(
        warningLine(
          `cannot send to ${SYSLOG_SOCKET}: ${describeError(error)}; records for syslog are lost until it takes them`,
        ),
      ),
    );
  }
  if (kind !== 'ringbuffer') return stderr;
  const { RingBuffer } = await import('../diag/recorder/ring-buffer.ts');
  return new RingBuffer({ file: options.file, sizeBytes: options.size ? Number(options.size) : undefined, append });
}
