import { liveThreadOf } from '../../proc/stat.ts';
import { monotonicMs, pause } from '../../sys/clock.ts';
import { groupBy } from '../../text/collections.ts';
import { chainOf, keyOf, tellingFrames } from '../blame.ts';
import type { BpfRecorder } from '../bpf/recorder.ts';
import { demandRunning } from '../inside/readiness.ts';
import { Memory } from '../native/memory.ts';
import type { Frame, Held, Observation, Stack, Tracer, Watch } from '../observation.ts';
import { readCall } from './code-objects.ts';
import { findInterpreter, type Interpreter } from './interpreter.ts';
import { type Call, withOrigins } from './origins.ts';
import { startProgram } from './program.ts';

const [SHORTEST_PAUSE_MS, LONGEST_PAUSE_MS] = [250, 1000];
const USUAL_ADDRESSES = 3;

/** Throws if the frames of this Python cannot be read. Otherwise the kernel records from now on, so run the tracer. */
export function preparePython(pid: number): Tracer {
  const thread = liveThreadOf(pid);
  demandRunning(thread);
  const memory = new Memory(thread);
  try {
    const python = findInterpreter(thread, memory);
    const recorder = startProgram(thread, python);
    return (watch) =>
      follow(watch, recorder, new StackNames(recorder, python, memory)).finally(() => {
        recorder.close();
        memory.close();
      });
  } catch (error) {
    memory.close();
    throw error;
  }
}

async function follow(watch: Watch, recorder: BpfRecorder, names: StackNames): Promise<Observation> {
  const startMs = monotonicMs();
  watch.onStart();
  const leftMs = () => startMs + watch.durationMs - monotonicMs();
  let pauseMs = SHORTEST_PAUSE_MS;
  do {
    await pause(Math.min(pauseMs, Math.max(0, leftMs())), watch.finish);
    // Code may be freed, so a stack is named soon after it is first seen. A steady server soon shows no new ones.
    const foundNew = names.learn(recorder.listStacks());
    pauseMs = foundNew ? SHORTEST_PAUSE_MS : Math.min(2 * pauseMs, LONGEST_PAUSE_MS);
  } while (leftMs() > 0 && !watch.finish.aborted && !watch.handle.hasExited());
  const endMs = monotonicMs();
  watch.onEnd();

  const descriptors = recorder.readDescriptors();
  const stacks = readStacks(recorder, names);
  const held = descriptors.flatMap(({ fd, link, activeMs, uses, ...hashes }): Held | [] => {
    const [opener, user] = [stacks.get(hashes.opener ?? ''), stacks.get(hashes.user ?? '')];
    return opener || user ? { fd, link, idleMs: Math.max(0, endMs - activeMs), opener, user, wasUsed: uses > 0 } : [];
  });
  discountSideWork([...stacks.values()], held);
  return { watchedMs: endMs - startMs, stacks: [...stacks.values()], held, lost: recorder.countLost(), notes: [] };
}

function readStacks(recorder: BpfRecorder, names: StackNames): Map<string, Stack> {
  const chainAt = (hash: string) => chainOf(tellingFrames({ frames: names.framesOf(hash) }));
  const stacks = new Map<string, Stack>();
  for (const hash of recorder.listStacks()) {
    const { released, longestHoldMs, successor } = recorder.readStack(hash);
    // A pooled connection is let go of without a close. Two sends of one request are not that.
    const wasHandedOn = successor !== undefined && chainAt(successor) !== chainAt(hash);
    const frames = names.framesOf(hash);
    if (frames.length > 0) stacks.set(hash, { frames, released: released + Number(wasHandedOn), longestHoldMs });
  }
  return stacks;
}

/**
 * A line that leaks a socket also closes what it read to resolve the host, and a socket for each address that refused.
 * That must not pass for closing its sockets.
 */
function discountSideWork(stacks: Stack[], held: Held[]): void {
  const callOf = (stack: Stack | undefined) => stack?.frames[0] && keyOf(stack.frames[0]);
  const holdingCalls = new Set(held.flatMap(({ opener, user }) => [callOf(opener), callOf(user)]));
  const byOpener = groupBy(held, ({ opener }) => opener);
  for (const stack of stacks) {
    const holds = byOpener.get(stack)?.length ?? 0;
    const keepsOneEachTime = holds > 1 && stack.released <= holds * USUAL_ADDRESSES;
    if (keepsOneEachTime || !holdingCalls.has(callOf(stack))) stack.released = 0;
  }
}

class StackNames {
  readonly #recorder: BpfRecorder;
  readonly #readCall: (frame: Buffer) => Call | undefined;
  readonly #calls = new Map<string, Call | undefined>();
  readonly #stacks = new Map<string, Frame[]>();

  constructor(recorder: BpfRecorder, python: Interpreter, memory: Memory) {
    this.#recorder = recorder;
    this.#readCall = (frame) => readCall(frame, python, memory);
  }

  /** Names those that are new, and tells whether there were any. */
  learn(hashes: string[]): boolean {
    const unnamed = hashes.filter((hash) => !this.#stacks.has(hash));
    for (const hash of unnamed) this.framesOf(hash);
    return unnamed.length > 0;
  }

  framesOf(hash: string): Frame[] {
    const frames =
      this.#stacks.get(hash) ??
      withOrigins(this.#recorder.readStack(hash).frames.flatMap((raw) => this.#callOf(raw) ?? []));
    this.#stacks.set(hash, frames);
    return frames;
  }

  #callOf(frame: Buffer): Call | undefined {
    const key = frame.toString('hex');
    if (!this.#calls.has(key)) this.#calls.set(key, this.#readCall(frame));
    return this.#calls.get(key);
  }
}
