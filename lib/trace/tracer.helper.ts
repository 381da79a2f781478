// Runs one trace. It is a process of its own because it changes ids and namespaces, reads files that may hang, and
// parses what the target gives it. It outlives a resreap that is killed, for as long as it takes to tidy up.
import { describeError, Failure } from '../diag/errors.ts';
import { readCodeMappings } from '../proc/maps.ts';
import { ProcessHandle } from '../proc/process-handle.ts';
import { listProcFolder, readProcLink } from '../proc/procfs.ts';
import { liveThreadOf } from '../proc/stat.ts';
import { readChildren } from './children.ts';
import { listDescriptorsOf } from './descriptors/inspection.ts';
import { DELETED } from './descriptors/pinned-space.ts';
import type { Tracer } from './observation.ts';
import type { HelperRequest, TraceEvent } from './protocol.ts';
import { buildReport, type TraceReport } from './report.ts';
import { type Runtime, runtimeOf } from './runtime.ts';

const TRACERS: Record<Runtime['name'], (pid: number) => Promise<Tracer>> = {
  jvm: async () => (await import('./jvm/tracer.ts')).traceJvm,
  node: async () => (await import('./node/tracer.ts')).traceNode,
  python: async (pid) => (await import('./python/tracer.ts')).preparePython(pid),
  native: async () => (await import('./native/tracer.ts')).traceNative,
};

const finish = new AbortController();
const send = (event: TraceEvent) => process.stdout.write(`${JSON.stringify(event)}\n`);

process.title = 'resreap-tracer';
process.stdout.on('error', () => {});
process.stdin.on('close', () => finish.abort()).resume();
for (const signal of ['SIGTERM', 'SIGINT', 'SIGHUP']) process.on(signal, () => finish.abort());

trace(JSON.parse(process.argv[2] ?? ''))
  .then((report) => send({ event: 'finished', report }))
  .catch((error) => send({ event: 'failed', reason: describeError(error) }))
  .finally(() => process.stdin.destroy());

async function trace(request: HelperRequest): Promise<TraceReport> {
  const { pid, durationMs, dueMs } = request;
  const handle = ProcessHandle.open(request);
  if (!handle) throw new Failure('it has exited');
  try {
    const before = await listDescriptorsOf(request);
    const found = readRuntime(liveThreadOf(pid));
    if (found.name === 'node' && !request.inspector) {
      throw new Failure(
        'Node is traced through its inspector, which opens a port for a moment; allow that with --inspector',
      );
    }
    const { runtime, tracer } = await chooseTracer(pid, found);
    const listNumbers = () => listProcFolder(`${liveThreadOf(pid)}/fd`).map(Number);
    let atStart = new Set<number>();
    let meanwhile = new Set<number>();
    const onStart = () => {
      atStart = new Set(listNumbers());
      send({ event: 'started', runtime: runtime.name });
    };
    const onEnd = () => {
      meanwhile = new Set(listNumbers().filter((fd) => !atStart.has(fd)));
    };
    const seen = await tracer({ pid, handle, durationMs, dueMs, finish: finish.signal, onStart, onEnd });
    const after = await listDescriptorsOf(request);
    if (runtime.interpreter) {
      const why = runtime.obstacle ? `: ${runtime.obstacle}` : '';
      seen.notes.push(`these are native stacks, and the frames of ${runtime.interpreter} code are not read${why}`);
      for (const frame of seen.stacks.flatMap(({ frames }) => frames)) {
        if (frame.origin === 'application') frame.origin = 'library';
      }
    }
    return buildReport(pid, runtime, seen, { before, after, meanwhile, children: readChildren(pid) });
  } catch (error) {
    throw handle.hasExited() ? new Failure('it exited during the trace') : error;
  } finally {
    handle.close();
  }
}

/** A Python whose frames cannot be read is traced as native code. */
async function chooseTracer(pid: number, runtime: Runtime): Promise<{ runtime: Runtime; tracer: Tracer }> {
  if (runtime.interpreter !== 'Python') return { runtime, tracer: await TRACERS[runtime.name](pid) };
  try {
    return { runtime: { name: 'python' }, tracer: await TRACERS.python(pid) };
  } catch (error) {
    return { runtime: { ...runtime, obstacle: describeError(error) }, tracer: await TRACERS.native(pid) };
  }
}

function readRuntime(pid: number): Runtime {
  const loaded = readCodeMappings(pid).map(({ path }) => path);
  if (loaded.length === 0) throw new Failure('it runs no program, as a kernel thread does not');
  return runtimeOf(readProcLink(`${pid}/exe`).replace(DELETED, ''), loaded);
}
