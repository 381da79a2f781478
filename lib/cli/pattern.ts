import { setFlagsFromString } from 'node:v8';
import { UsageError } from '../diag/errors.ts';
import { quoted } from '../text/printable.ts';

const POSIX_CLASSES: Record<string, string> = {
  alnum: 'A-Za-z0-9',
  alpha: 'A-Za-z',
  blank: ' \\t',
  digit: '0-9',
  lower: 'a-z',
  punct: '!-/:-@\\[-`{-~',
  space: '\\s',
  upper: 'A-Z',
  xdigit: '0-9A-Fa-f',
};

/** A JavaScript regular expression that also takes grep's `[[:digit:]]`. */
export function parsePattern(text: string): RegExp {
  if (text.trim() === '') throw new UsageError('an empty pattern would match everything; give one, or leave it out');
  // The text it runs on is untrusted: past a limit of backtracking, V8 then switches to a linear engine.
  setFlagsFromString('--enable-experimental-regexp-engine-on-excessive-backtracks');
  const source = text.replace(/\[:([a-z]+):\]/g, (whole, name: string) => {
    if (!Object.hasOwn(POSIX_CLASSES, name)) throw new UsageError(`${whole} is not supported; list the characters`);
    return POSIX_CLASSES[name] ?? '';
  });
  // JavaScript would take these as plain characters, and an exclusion would then protect nothing.
  const foreign = source.match(/\\./gs)?.find((sequence) => /\\(?![bBcdDfknrsStuvwWx])[a-zA-Z<>]/.test(sequence));
  if (foreign)
    throw new UsageError(`${foreign} is not JavaScript regex syntax; use ^ and $ for the ends, and \\b for a word's`);
  try {
    return new RegExp(source);
  } catch (error) {
    const reason = (error as Error).message.split(': ').at(-1)?.toLowerCase();
    throw new UsageError(`${quoted(text)} is not a regular expression (${reason}); put \\ before a literal ( [ * or +`);
  }
}
