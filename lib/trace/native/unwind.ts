import type { FrameRule } from './call-frame-program.ts';

export const MAX_FRAMES = 64;
/** Above these, arm64 may sign a return address. */
const ADDRESS_BYTES = 6;
/** On x86-64, Go and code without a table are taken to keep a frame pointer. On arm64 that would not give the caller's `sp`. */
const BY_FRAME_POINTER: FrameRule = { base: 'bp', offset: 16, returnAddress: -8, bp: -16 };

/** A thread as a sample caught it. `stack` is a copy of its memory from `sp` up. */
export interface ThreadState {
  ip: number;
  sp: number;
  bp: number;
  /** Only arm64 has a link register. */
  lr?: number;
  stack: Buffer;
}

type Registers = Omit<ThreadState, 'stack'>;

export interface CodeMap {
  isCode(address: number): boolean;
  ruleFor(address: number): FrameRule | undefined;
}

export function addressAt(bytes: Buffer, at: number): number {
  return bytes.readUIntLE(at, ADDRESS_BYTES);
}

/** An address within each call under way, the innermost first. It ends where the copy does. A pure function. */
export function unwind(state: ThreadState, code: CodeMap): number[] {
  const addresses: number[] = [];
  const usualRule = state.lr === undefined ? BY_FRAME_POINTER : undefined;
  let frame: Registers | undefined = state;
  // One byte back is inside the call. The address after it may be on another line, or in another function.
  while (frame && addresses.length < MAX_FRAMES && code.isCode(frame.ip - 1)) {
    addresses.push(frame.ip - 1);
    const rule: FrameRule | undefined = code.ruleFor(frame.ip - 1) ?? usualRule;
    frame = rule && callerOf(frame, rule, state);
  }
  return addresses;
}

function callerOf(frame: Registers, rule: FrameRule, copy: ThreadState): Registers | undefined {
  const sp = frame[rule.base] + rule.offset;
  const restore = (saved: FrameRule['bp'], unchanged = Number.NaN) => {
    if (saved === 'unchanged') return unchanged;
    const at = saved === 'unknown' ? -1 : sp + saved - copy.sp;
    return at >= 0 && at + 8 <= copy.stack.length ? addressAt(copy.stack, at) : Number.NaN;
  };
  // Only the innermost function can do without a frame of its own.
  const hasProgressed = sp > frame.sp || (sp === frame.sp && frame.lr !== undefined);
  return hasProgressed ? { ip: restore(rule.returnAddress, frame.lr), sp, bp: restore(rule.bp, frame.bp) } : undefined;
}
