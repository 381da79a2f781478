import { Failure } from '../diag/errors.ts';
import { type ChildResult, outputOf, runTool } from './child.ts';

const LIMITS = { deadlineMs: 5000, maxOutputBytes: 32 << 20 };

/** The pids that `ps ARGS` selects. */
export async function selectWithPs(args: string[]): Promise<Set<number>> {
  const withPidLast = await runTool('ps', [...args, '-o', 'pid='], { ...LIMITS, env: { COLUMNS: '100000' } });
  if (!withPidLast.stderr.includes('conflicting format')) return pidsIn(rowsOf(withPidLast), -1);
  // Formats such as -f and u take no extra column, but have a PID column of their own.
  const [header = [], ...rows] = rowsOf(await runTool('ps', args, LIMITS));
  if (!header.includes('PID')) throw new Failure('ps printed no PID column');
  return pidsIn(rows, header.indexOf('PID'));
}

function rowsOf(result: ChildResult): string[][] {
  const selectedNothing = result.status === 1 && result.stderr === '';
  const output = selectedNothing ? result.stdout : outputOf('ps', result, LIMITS.deadlineMs);
  return output.split('\n').map((line) => line.trim().split(/ +/));
}

function pidsIn(rows: string[][], column: number): Set<number> {
  return new Set(rows.map((row) => Number(row.at(column))).filter((pid) => pid > 0));
}
