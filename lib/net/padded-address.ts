import { UsageError } from '../diag/errors.ts';
import { quoted } from '../text/printable.ts';

/** inet_aton(3) takes one to four numbers for an address, and reads one with a leading zero as octal. */
export function isPaddedAddress(host: string): boolean {
  return /^\d+(\.\d+){0,3}$/.test(host) && /\b0\d/.test(host);
}

/** `written` is the address, or a pattern that gives it. */
export function paddedAddressError(written: string, whose?: string): UsageError {
  const meant = written.replace(/(?<![\w\]])0+(?=\d)/g, '');
  return new UsageError(
    `the address ${quoted(written)}${whose ? ` of ${whose}` : ''} has a leading zero, which makes a number octal; write ${meant}`,
  );
}
