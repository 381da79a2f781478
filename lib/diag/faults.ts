import { appendFileSync } from 'node:fs';
import { checkLevel } from './contracts.ts';
import { systemError } from './errors.ts';

const inert = () => {};

/**
 * Marks a call to the outside. Call the result just before it: it throws one of `errors` when
 * `OPSWATCH_FAULT=NAME:ERRNO[:N[+]]` asks (every call; the Nth; the Nth and later). Inert in release.
 */
export function faultPoint(name: string, errors: string[]): () => void {
  if (checkLevel === 'release') return inert;
  const [, errno = '', nth = '1+'] =
    (process.env.OPSWATCH_FAULT ?? '')
      .split(',')
      .map((fault) => fault.split(':'))
      .find(([point]) => point === name) ?? [];
  const first = Number.parseInt(nth, 10);
  const traceFile = process.env.OPSWATCH_FAULT_TRACE;
  let calls = 0;
  return () => {
    calls++;
    const fails = errors.includes(errno) && (nth.endsWith('+') ? calls >= first : calls === first);
    if (traceFile) appendFileSync(traceFile, `${name} ${errors.join(',')} ${fails ? 'failed' : 'passed'}\n`);
    if (fails) throw systemError(errno, name);
  };
}
