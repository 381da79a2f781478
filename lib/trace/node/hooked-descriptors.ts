// This runs inside the traced process.
import { readlinkSync } from 'node:fs';
import type { HeldMessage, Message, StackMessage } from '../inside/messages.ts';

const MAX_YOUNG = 4096;
const MAX_NUMBERED = 10_000;
const MAX_CHARACTERS = 4_000_000;
const MAX_FRAMES = 96;
const MAX_EXAMPLES = 4;
/** A socket has no descriptor while its host name is looked up. */
const MAX_WAIT_MS = 30_000;

/** A stack that has not yet been put into words, or something that stands for one. */
export type Capture = { stack?: unknown };
/** A descriptor's number: undefined while it has none yet, and negative once it is closed. */
export type NumberReader = () => number | undefined;

export interface Entry {
  readNumber: NumberReader;
  sinceMs: number;
  capture: Capture | undefined;
  wasUsed: boolean;
  stack?: StackMessage;
  link?: string;
}

export function capture(): Capture {
  const holder = {};
  const limit = Error.stackTraceLimit;
  // fetch alone is more than 30 frames deep.
  Reflect.set(Error, 'stackTraceLimit', MAX_FRAMES);
  Error.captureStackTrace(holder);
  Reflect.set(Error, 'stackTraceLimit', limit);
  return holder;
}

/** An application's own `Error.prepareStackTrace` may give V8's call sites as they are. */
function textOf(stack: unknown): string {
  return Array.isArray(stack) ? stack.map((site) => `    at ${site}`).join('\n') : String(stack);
}

/** Who has each descriptor: the code that opened it, or that last took it from a pool. */
export class HookedDescriptors {
  readonly #young = new Set<Entry>();
  readonly #numbered = new Map<number, Entry>();
  readonly #stacks = new Map<string, StackMessage>();
  #characters = 0;
  #lost = 0;

  add(readNumber: NumberReader, captured: Capture, wasUsed = false): void {
    if (this.#young.size >= MAX_YOUNG) this.sweep();
    if (this.#young.size >= MAX_YOUNG) this.#lost++;
    else this.#young.add({ readNumber, sinceMs: performance.now(), capture: captured, wasUsed });
  }

  sweep(): void {
    const nowMs = performance.now();
    for (const [fd, entry] of this.#numbered) {
      if (entry.readNumber() !== fd) this.#release(fd, nowMs);
    }
    const shortLived: Entry[] = [];
    for (const entry of this.#young) {
      const fd = entry.readNumber();
      if (fd === undefined && nowMs - entry.sinceMs < MAX_WAIT_MS) continue;
      this.#young.delete(entry);
      if (fd !== undefined && fd >= 0) this.#enter(fd, entry);
      else shortLived.push(entry);
    }
    for (const entry of shortLived.slice(0, MAX_EXAMPLES)) this.#keepAsExample(entry);
  }

  /** `reword` may replace the text of a stack. */
  report(reword: (text: string) => string): Message {
    this.sweep();
    const stacks = [...this.#stacks.values()];
    const indexes = new Map(stacks.map((stack, index) => [stack, index]));
    const held = [...this.#numbered].map(([fd, { link = '', sinceMs, wasUsed, stack }]): HeldMessage => {
      const idleMs = Math.round(performance.now() - sinceMs);
      return { fd, link, idleMs, wasUsed, [wasUsed ? 'user' : 'opener']: stack && indexes.get(stack) };
    });
    const reworded = stacks.map((stack) => ({ ...stack, text: reword(stack.text) }));
    return { state: 'finished', lost: this.#lost, stacks: reworded, held };
  }

  /** A few of the short-lived ones tell which code does close what it opens. */
  #keepAsExample(entry: Entry): void {
    const stack = this.#characters < MAX_CHARACTERS / 2 ? this.#intern(entry) : undefined;
    if (stack) stack.released++;
  }

  #enter(fd: number, entry: Entry): void {
    this.#release(fd, entry.sinceMs);
    try {
      entry.link = readlinkSync(`/proc/self/fd/${fd}`);
    } catch {
      return;
    }
    entry.stack = this.#numbered.size < MAX_NUMBERED ? this.#intern(entry) : undefined;
    if (entry.stack) this.#numbered.set(fd, entry);
    else this.#lost++;
  }

  #release(fd: number, atMs: number): void {
    const { stack, sinceMs = 0 } = this.#numbered.get(fd) ?? {};
    this.#numbered.delete(fd);
    if (!stack) return;
    stack.released++;
    stack.longestHoldMs = Math.max(stack.longestHoldMs, Math.round(atMs - sinceMs));
  }

  #intern(entry: Entry): StackMessage | undefined {
    const text = textOf(entry.capture?.stack);
    // A capture holds the receiver of every frame.
    entry.capture = undefined;
    if (!this.#stacks.has(text) && this.#characters + text.length <= MAX_CHARACTERS) {
      this.#characters += text.length;
      this.#stacks.set(text, { text, released: 0, longestHoldMs: 0 });
    }
    return this.#stacks.get(text);
  }
}
