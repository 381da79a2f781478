import { printable } from '../../text/printable.ts';
import type { Level } from './levels.ts';

export type Fields = Record<string, unknown>;

export interface LogRecord extends Fields {
  level: Level;
  time: string;
  channel: string;
  msg: string;
}

/** A pino destination: it gets each record as one line of JSON. */
export interface Destination {
  write(line: string): void;
  /** Resolves once all is written. The caller sets the deadline. */
  drain?(): Promise<void>;
  /** It takes records of this level even where the channel's level is higher. */
  readonly alwaysFrom?: Level;
  /** What it still holds, for a crash report. */
  recentLines?(): string[];
}

/** Messages are whole sentences, so the readable form leaves the other fields out. */
export function formatRecord(record: LogRecord, time: string): string {
  return printable(`${time} ${record.level.padEnd(7)} ${record.channel}: ${record.msg}`);
}
