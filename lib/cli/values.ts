import { UsageError } from '../diag/errors.ts';
import { quoted } from '../text/printable.ts';

/** Node's timers fire at once when asked for more than about 24.8 days. */
const MAX_SECONDS = 24 * 86_400;

/** Seconds, with fractions, as milliseconds. */
export function parseSeconds(text: string): number {
  if (!/^(\d+\.?\d*|\.\d+)$/.test(text.trim())) {
    throw new UsageError(`${quoted(text)} is not a number of seconds; write it like 2 or 0.5`);
  }
  if (Number(text) > MAX_SECONDS) throw new UsageError(`${text} seconds is too long; the most is ${MAX_SECONDS}`);
  return Math.ceil(Number((Number(text) * 1000).toFixed(6)));
}

export function parsePositiveSeconds(text: string): number {
  const ms = parseSeconds(text);
  if (ms === 0) throw new UsageError('must be more than 0 seconds');
  return ms;
}

export function parseCount(text: string): number {
  const count = /^\d{1,15}$/.test(text.trim()) ? Number(text) : 0;
  if (count < 1) throw new UsageError(`${quoted(text)} is not a whole number of 1 or more`);
  return count;
}

export function parseText(text: string): string {
  if (text.trim() === '') throw new UsageError('the value is empty; give one, or leave the option out');
  return text;
}

/** Applies `parse` to each item of `a,b,c`. */
export function commaSeparated<Value>(parse: (text: string) => Value): (text: string) => Value[] {
  return (text) => text.split(',').map((item) => parse(item.trim()));
}
