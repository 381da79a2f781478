import type { Frame } from '../observation.ts';

export type Call = Pick<Frame, 'line'> & { function: string; file: string };

const PACKAGE = /\/(site|dist)-packages\//;
const STANDARD_LIBRARY = /^<frozen |\/lib(64)?\/python3\.\d+\//;
/** Event loops and servers, by their function or their file. */
const LOOP_FUNCTION = /^(run_forever|run_until_complete|serve_forever|mainLoop)$/;
const LOOP_FILE = /\/asyncio\/(events|runners)\.py$|\/(gunicorn|uvicorn|hypercorn|waitress|cheroot|celery\/worker)\//;

/** The line that started a loop is under all that the loop ever does, and to blame for none of it. A pure function. */
export function withOrigins(calls: Call[]): Frame[] {
  const loopAt = calls.findIndex(
    (call) => originOf(call) !== 'application' && (LOOP_FUNCTION.test(call.function) || LOOP_FILE.test(call.file)),
  );
  return calls.map((call, at) => ({ ...call, origin: loopAt >= 0 && at > loopAt ? 'runtime' : originOf(call) }));
}

function originOf({ file }: Call): Frame['origin'] {
  if (PACKAGE.test(file)) return 'library';
  return STANDARD_LIBRARY.test(file) ? 'runtime' : 'application';
}
