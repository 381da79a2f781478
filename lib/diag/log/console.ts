import { constants, fstatSync, openSync } from 'node:fs';
import { isatty } from 'node:tty';
import { syslogPriority } from './levels.ts';
import { LineWriter } from './line-writer.ts';
import { type Destination, formatRecord, type LogRecord } from './record.ts';

const STDERR = 2;

/** stderr: readable lines at a terminal, JSON otherwise, and with a priority prefix for the journal. */
export function consoleDestination(forceJson: boolean): Destination {
  const render = isatty(STDERR) && !forceJson ? renderReadable : isJournal() ? renderForJournal : String;
  const writer = new LineWriter(nonBlockingStderr(), (lostLines) => render(lossNotice(lostLines)));
  return { write: (line) => writer.write(render(line)), drain: () => writer.drain() };
}

export function lossNotice(lostLines: number): string {
  return warningLine(`${lostLines} log lines were lost: the log could not be written`);
}

/** For trouble with a target, which the channels may lead straight back to. */
export function warningLine(msg: string): string {
  return `${JSON.stringify({ level: 'warning', time: new Date().toISOString(), channel: 'diag', msg })}\n`;
}

function renderReadable(line: string): string {
  const record: LogRecord = JSON.parse(line);
  return `${formatRecord(record, new Date(record.time).toTimeString().slice(0, 8))}\n`;
}

function renderForJournal(line: string): string {
  return `<${syslogPriority((JSON.parse(line) as LogRecord).level)}>${line}`;
}

export function isJournal(): boolean {
  if (!process.env.JOURNAL_STREAM) return false;
  const { dev, ino } = fstatSync(STDERR);
  return process.env.JOURNAL_STREAM === `${dev}:${ino}`;
}

// A pipe or terminal is opened afresh, so that O_NONBLOCK is ours alone and nobody can clear it.
// A socket cannot be; there, creating process.stderr sets the flag.
function nonBlockingStderr(): number {
  try {
    if (isatty(STDERR) || fstatSync(STDERR).isFIFO()) {
      return openSync('/proc/self/fd/2', constants.O_WRONLY | constants.O_NONBLOCK | constants.O_NOCTTY);
    }
  } catch {
    // It belongs to another user, or its reader has gone.
  }
  return process.stderr.fd;
}
