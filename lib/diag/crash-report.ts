import { closeSync, constants, readFileSync, writeFileSync } from 'node:fs';
import { SourceMap } from 'node:module';
import { dirname, resolve } from 'node:path';
import { printable } from '../text/printable.ts';
import { describeResources } from './dump.ts';
import { openPrivate } from './log/file.ts';
import { formatRecord, type LogRecord } from './log/record.ts';
import { allDestinations } from './log/routing.ts';
import { redact } from './secrets.ts';

const MAX_CAUSES = 10;
const TAIL_RECORDS = 100;

/** Writes what is known of a crash, and returns where. Arguments and the environment are left out. */
export function writeBacktrace(program: string, error: unknown): string {
  const path = resolve(process.env.OPSWATCH_BACKTRACE_FILE || `backtrace.${process.pid}`);
  const tail =
    allDestinations()
      .find((destination) => destination.recentLines)
      ?.recentLines?.() ?? [];
  const lines = [
    `${program}, pid ${process.pid}, Node ${process.version}, ${new Date().toISOString()}`,
    '',
    ...withSourceLocations(describeCauses(error)).split('\n'),
    '',
    'Open resources:',
    ...describeResources().map((resource) => `  ${withSourceLocations(resource)}`),
    '',
    'Last records:',
    ...tail
      .slice(-TAIL_RECORDS)
      .map((line): LogRecord => JSON.parse(line))
      .map((record) => `  ${formatRecord(record, record.time)}`),
  ];
  const fd = openPrivate(path, constants.O_WRONLY | constants.O_TRUNC);
  try {
    writeFileSync(fd, `${lines.map((line) => printable(redact(line))).join('\n')}\n`);
  } finally {
    closeSync(fd);
  }
  return path;
}

/** Turns places in our bundles into places in the source. The maps are read only now, so they cost a healthy run nothing. */
export function withSourceLocations(text: string): string {
  return text.replace(/(\/[^\s():]+\.cjs):(\d+):(\d+)/g, (place, file: string, line: string, column: string) => {
    const entry = sourceMapOf(file)?.findEntry(Number(line) - 1, Number(column) - 1);
    if (!entry || !('originalSource' in entry)) return place;
    return `${resolve(dirname(file), entry.originalSource)}:${entry.originalLine + 1}:${entry.originalColumn + 1}`;
  });
}

const sourceMaps = new Map<string, SourceMap | undefined>();

function sourceMapOf(file: string): SourceMap | undefined {
  try {
    if (!sourceMaps.has(file)) sourceMaps.set(file, new SourceMap(JSON.parse(readFileSync(`${file}.map`, 'utf8'))));
  } catch {
    sourceMaps.set(file, undefined);
  }
  return sourceMaps.get(file);
}

function describeCauses(error: unknown): string {
  const stacks: string[] = [];
  for (
    let cause = error;
    cause !== undefined && stacks.length < MAX_CAUSES;
    cause = cause instanceof Error ? cause.cause : undefined
  ) {
    stacks.push(cause instanceof Error ? (cause.stack ?? cause.message) : String(cause));
  }
  return stacks.join('\nCaused by: ');
}
