// Carries out one SwapOrder. It is a process of its own, so that it goes on to the end if nfscheck is stopped.
import { describeError } from '../../diag/errors.ts';
import { swap } from './swap.ts';

process.stderr.on('error', () => {});
swap(JSON.parse(process.argv[2] ?? '')).catch((error) => {
  process.stderr.write(`${describeError(error)}\n`);
  process.exitCode = 1;
});
