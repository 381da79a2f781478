import { describeError, Failure } from '../../diag/errors.ts';
import { readDescriptor } from '../../proc/fd.ts';
import { readProcLink } from '../../proc/procfs.ts';
import { liveThreadOf } from '../../proc/stat.ts';
import { monotonicMs, pause } from '../../sys/clock.ts';
import type { BpfRecorder, KernelDescriptor } from '../bpf/recorder.ts';
import { probeHttpClient } from '../go/http-probes.ts';
import { withLoans, withoutRoundTrippers } from '../go/loans.ts';
import { demandRunning } from '../inside/readiness.ts';
import type { Observation, Stack, Watch } from '../observation.ts';
import { AddressSpace, type Location, type Module } from './address-space.ts';
import { IS_TRACEABLE } from './architecture.ts';
import { wordAt } from './cursor.ts';
import { nameLocations } from './naming.ts';
import { type Releases, SampledDescriptors } from './sampled-descriptors.ts';
import { Sampler } from './sampler.ts';
import type { Opening } from './samples.ts';
import { unwind } from './unwind.ts';

/** Where few descriptors are opened, waking up is most of what the tracer costs, so it waits longer. */
const DRAIN_MS = { least: 10, most: 200 };
/** A quarter of what the smallest ring holds. */
const FEW_OPENINGS = 8;
const MAX_STACKS = 20_000;
/** Of the stacks that left nothing open, this many are named, to tell correct callers from the others. */
const MAX_CLOSING_STACKS = 200;

interface RawStack extends Releases {
  locations: Location[];
}

interface HttpProbes {
  recorder?: BpfRecorder;
  notes: string[];
}

/** What the probes on Go's HTTP client saw. */
interface Borrowing {
  connections: KernelDescriptor[];
  borrowers: Map<string, RawStack>;
}

export async function traceNative(watch: Watch): Promise<Observation> {
  if (!IS_TRACEABLE) throw new Failure('native code is traced only on x86-64 and arm64; resreap inspect works here');
  const thread = liveThreadOf(watch.pid);
  // It would open nothing, and so pass for healthy.
  demandRunning(thread);
  const sampler = new Sampler(watch.pid);
  const space = new AddressSpace(thread);
  let http: HttpProbes | undefined;
  try {
    const executable = readProcLink(`${thread}/exe`);
    const [program] = space.preload((path) => executable.startsWith(path));
    if (program && !program.file) throw new Failure('its program cannot be read', program.problem);
    space.preload((path) => /\/libc[.-]/.test(path));

    const sampled = new SampledDescriptors<RawStack>((fd) => readDescriptor(thread, fd));
    const stacks = new Map<string, RawStack>();
    const stackOf = (opening: Opening) => intern(stacks, unwind(opening.state, space), space);
    http = program && tryHttpProbes(thread, space, program);
    sampler.start();
    const startMs = monotonicMs();
    watch.onStart();
    let drainMs = DRAIN_MS.least;
    const drain = () => {
      const isComplete = sampler.drain((openings, closings) => {
        sampled.noteClosings(closings);
        sampled.note(openings, stackOf);
        drainMs = openings.length > FEW_OPENINGS ? DRAIN_MS.least : Math.min(DRAIN_MS.most, 2 * drainMs);
      });
      sampled.settle(isComplete, monotonicMs());
    };
    do {
      await pause(drainMs, watch.finish);
      drain();
    } while (monotonicMs() - startMs < watch.durationMs && !watch.finish.aborted && !watch.handle.hasExited());
    const endMs = monotonicMs();
    watch.onEnd();
    // The last openings need a second batch to be confirmed, or they would pass for unseen.
    drain();
    drain();
    sampler.close();
    const borrowing = readBorrowing(http?.recorder, space);
    const lostLoans = http?.recorder?.countLost() ?? 0;
    http?.recorder?.close();
    const seen = describe(sampled, [...stacks.values()], borrowing, { endMs, dueMs: watch.dueMs });
    return {
      ...seen,
      notes: [...seen.notes, ...(http?.notes ?? [])],
      watchedMs: endMs - startMs,
      lost: sampled.lost + sampler.dropped + lostLoans,
    };
  } finally {
    sampler.close();
    http?.recorder?.close();
    space.close();
  }
}

/** Without them the trace goes on, and sees only that a pool opened those connections. */
function tryHttpProbes(pid: number, space: AddressSpace, program: Module): HttpProbes {
  try {
    return { recorder: probeHttpClient(pid, space, program), notes: [] };
  } catch (error) {
    return { notes: [`the callers of Go's HTTP client are not followed: ${describeError(error)}`] };
  }
}

function readBorrowing(recorder: BpfRecorder | undefined, space: AddressSpace): Borrowing {
  const borrowers = new Map<string, RawStack>();
  if (!recorder) return { connections: [], borrowers };
  const connections = recorder.readDescriptors();
  for (const hash of recorder.listStacks()) {
    const { frames, released, longestHoldMs } = recorder.readStack(hash);
    // One byte back from a return address is inside the call.
    const locations = frames.flatMap((frame) => space.locate(wordAt(frame, 0) - 1) ?? []);
    borrowers.set(hash, { locations, released, longestHoldMs });
  }
  return { connections, borrowers };
}

function intern(stacks: Map<string, RawStack>, addresses: number[], space: AddressSpace): RawStack | undefined {
  const key = addresses.join();
  if (!stacks.has(key) && stacks.size < MAX_STACKS) {
    const locations = addresses.flatMap((address) => space.locate(address) ?? []);
    stacks.set(key, { locations, released: 0, longestHoldMs: 0 });
  }
  return stacks.get(key);
}

function describe(
  sampled: SampledDescriptors<RawStack>,
  all: RawStack[],
  { connections, borrowers }: Borrowing,
  { endMs, dueMs }: { endMs: number; dueMs: number },
): Omit<Observation, 'watchedMs' | 'lost'> {
  const closing = all.toSorted((a, b) => b.released - a.released).slice(0, MAX_CLOSING_STACKS);
  const wanted = [
    ...new Set([...[...sampled.held.values()].map(({ stack }) => stack), ...closing, ...borrowers.values()]),
  ];
  const { framesAt, notes, withoutLines } = nameLocations(
    wanted.flatMap(({ locations }) => locations),
    dueMs,
  );
  const named = new Map<RawStack, Stack>();
  for (const raw of wanted) {
    named.set(raw, {
      frames: withoutRoundTrippers(raw.locations.flatMap(framesAt)),
      released: raw.released,
      longestHoldMs: raw.longestHoldMs,
    });
  }
  const opened = [...sampled.held].map(([fd, { link, openedMs, stack }]) => ({
    fd,
    link,
    idleMs: Math.max(0, endMs - openedMs),
    opener: named.get(stack),
    wasUsed: false,
  }));
  const loans = connections.map(({ user, activeMs, ...connection }) => {
    const raw = borrowers.get(user ?? '');
    return { ...connection, idleMs: Math.max(0, endMs - activeMs), borrower: raw && named.get(raw) };
  });
  const lent = withLoans(opened, loans);
  return { stacks: [...named.values()], held: lent.held, notes: [...notes, ...lent.notes], withoutLines };
}
