import { Failure } from '../../diag/errors.ts';
import { readDescriptor } from '../../proc/fd.ts';
import { readProcLink } from '../../proc/procfs.ts';
import { liveThreadOf } from '../../proc/stat.ts';
import { monotonicMs, pause } from '../../sys/clock.ts';
import { demandRunning } from '../inside/readiness.ts';
import type { Observation, Stack, Watch } from '../observation.ts';
import { AddressSpace, type Location } from './address-space.ts';
import { type Habit, Ledger } from './ledger.ts';
import { nameLocations } from './naming.ts';
import { Sampler } from './sampler.ts';
import type { Opening } from './samples.ts';
import { unwind } from './unwind.ts';

const DRAIN_MS = 10;
const MAX_STACKS = 20_000;
/** Of the stacks that left nothing open, this many are named, to tell correct callers from the others. */
const MAX_CLOSING_STACKS = 200;

interface RawStack extends Habit {
  locations: Location[];
}

export async function traceNative(watch: Watch): Promise<Observation> {
  if (process.arch !== 'x64') throw new Failure('native code is traced only on x86-64; resreap inspect works here');
  const thread = liveThreadOf(watch.pid);
  // It would open nothing, and so pass for healthy.
  demandRunning(thread);
  const sampler = new Sampler(watch.pid);
  const space = new AddressSpace(thread);
  try {
    const executable = readProcLink(`${thread}/exe`);
    const [program] = space.preload((path) => executable.startsWith(path));
    if (program && !program.file) throw new Failure('its program cannot be read', program.problem);
    space.preload((path) => /\/libc[.-]/.test(path));

    const ledger = new Ledger<RawStack>((fd) => readDescriptor(thread, fd));
    const stacks = new Map<string, RawStack>();
    const stackOf = (opening: Opening) => intern(stacks, unwind(opening.state, space), space);
    sampler.start();
    const startMs = monotonicMs();
    watch.onStart();
    do {
      await pause(DRAIN_MS);
      const isComplete = sampler.drain((openings, closings) => {
        ledger.noteClosings(closings);
        ledger.note(openings, stackOf);
      });
      ledger.settle(isComplete, monotonicMs());
    } while (monotonicMs() - startMs < watch.durationMs && !watch.finish.aborted && !watch.handle.hasExited());
    const endMs = monotonicMs();
    watch.onEnd();
    sampler.close();
    return {
      ...describe(ledger, [...stacks.values()], endMs, watch.dueMs),
      watchedMs: endMs - startMs,
      lost: ledger.lost + sampler.dropped,
    };
  } finally {
    sampler.close();
    space.close();
  }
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
  ledger: Ledger<RawStack>,
  all: RawStack[],
  endMs: number,
  dueMs: number,
): Omit<Observation, 'watchedMs' | 'lost'> {
  const closing = all.toSorted((a, b) => b.released - a.released).slice(0, MAX_CLOSING_STACKS);
  const wanted = [...new Set([...[...ledger.held.values()].map(({ stack }) => stack), ...closing])];
  const { framesAt, notes, withoutLines } = nameLocations(
    wanted.flatMap(({ locations }) => locations),
    dueMs,
  );
  const named = new Map<RawStack, Stack>();
  for (const raw of wanted) {
    named.set(raw, {
      frames: raw.locations.flatMap(framesAt),
      released: raw.released,
      longestHoldMs: raw.longestHoldMs,
    });
  }
  const held = [...ledger.held].map(([fd, { link, openedMs, stack }]) => ({
    fd,
    link,
    idleMs: endMs - openedMs,
    opener: named.get(stack),
    wasUsed: false,
  }));
  return { stacks: [...named.values()], held, notes, withoutLines };
}
