import { chainOf, tellingFrames } from './blame.ts';
import type { Frame, Stack } from './observation.ts';

const MAX_HELPER_DEPTH = 8;

/** What the descriptors that were let go of tell about the code that had them. */
export class ReleaseHistory {
  readonly #longestByChain = new Map<string, number>();
  /** Every inner part of a chain that lets go: its first frame, its first two, and so on. */
  readonly #closingParts = new Set<string>();
  readonly #chains = new Map<Stack, string>();
  readonly #culprits = new Map<Stack, Frame | undefined>();

  constructor(stacks: Stack[]) {
    for (const stack of stacks.filter(({ released, longestHoldMs }) => released > 0 || longestHoldMs > 0)) {
      this.#longestByChain.set(this.#chainOf(stack), Math.max(stack.longestHoldMs, this.longestHoldMs(stack)));
      if (stack.released === 0) continue;
      for (const part of innerParts(tellingFrames(stack))) this.#closingParts.add(part);
    }
  }

  longestHoldMs(stack: Stack): number {
    return this.#longestByChain.get(this.#chainOf(stack)) ?? 0;
  }

  /** For how long a descriptor of this code is presumed to be in use. */
  allowanceMs(stack: Stack | undefined): number {
    const longestMs = stack ? this.longestHoldMs(stack) : 0;
    return longestMs + Math.min(longestMs, Math.max(500, longestMs / 10));
  }

  /** The innermost frame, unless that is a helper which correct code calls too: then the caller that differs. */
  culpritIn(stack: Stack): Frame | undefined {
    if (!this.#culprits.has(stack)) {
      const frames = tellingFrames(stack);
      const differing = innerParts(frames).findIndex((part) => !this.#closingParts.has(part));
      this.#culprits.set(stack, frames[Math.max(0, differing)]);
    }
    return this.#culprits.get(stack);
  }

  #chainOf(stack: Stack): string {
    const chain = this.#chains.get(stack) ?? chainOf(tellingFrames(stack));
    this.#chains.set(stack, chain);
    return chain;
  }
}

function innerParts(frames: Frame[]): string[] {
  return frames.slice(0, MAX_HELPER_DEPTH).map((_, at) => chainOf(frames.slice(0, at + 1)));
}
