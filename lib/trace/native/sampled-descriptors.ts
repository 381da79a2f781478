import type { Closing, Opening } from './samples.ts';

const MAX_HELD = 50_000;
/** The default of fs.nr_open. A program may try to close every number up to its limit. */
const MAX_NUMBER = 1 << 20;
const CHECKS_PER_ROUND = 100;
const EXAMPLES_PER_ROUND = 8;

/** How many descriptors a stack was seen to let go of, and the longest that it kept one of those. */
export interface Releases {
  released: number;
  longestHoldMs: number;
}

export interface Entry<Stack> {
  stack: Stack;
  openedMs: number;
  link: string;
}

/**
 * Which stack opened each descriptor. A descriptor is gone when it is closed, when its number is opened again, or when
 * its link changes. Call `noteClosings`, `note` and then `settle` for each batch of samples.
 */
export class SampledDescriptors<Stack extends Releases> {
  readonly held = new Map<number, Entry<Stack>>();
  /** Openings that we saw, and could not keep or trust. */
  lost = 0;
  readonly #readLink: (fd: number) => string | undefined;
  #fresh = new Map<number, Omit<Entry<Stack>, 'link'> & { expected: RegExp }>();
  /** Their links are read, but may be those of later openings whose samples we have not seen yet. */
  #unconfirmed = new Map<number, Entry<Stack>>();
  /** When samples were last dropped. Some from before that still wait in the rings. */
  #droppedMs = Number.NEGATIVE_INFINITY;
  /** When each number was last closed. */
  readonly #closedMs = new Map<number, number>();
  #toCheck: Iterator<number> = this.held.keys();

  constructor(readLink: (fd: number) => string | undefined) {
    this.#readLink = readLink;
  }

  /** Without these, an opener would answer for whatever took its number by a call that is not traced. */
  noteClosings(closings: Closing[]): void {
    for (const { fd, atMs } of closings.toSorted((a, b) => a.atMs - b.atMs)) {
      const entry = this.#unconfirmed.get(fd) ?? this.held.get(fd);
      if (entry && entry.openedMs < atMs) this.#release(fd, entry, atMs);
      if (fd >= 0 && fd < MAX_NUMBER) this.#closedMs.set(fd, Math.max(atMs, this.#closedMs.get(fd) ?? 0));
    }
  }

  /** The newest opening of each number is unwound, and a few others, to tell which code does close what it opens. */
  note(openings: Opening[], stackOf: (opening: Opening) => Stack | undefined): void {
    const { newest, superseded } = newestByNumber(openings);
    for (const opening of superseded.slice(0, EXAMPLES_PER_ROUND)) {
      const example = stackOf(opening);
      if (example) example.released++;
    }
    for (const [fd, opening] of newest) this.#noteOpening(fd, opening, stackOf);
  }

  /** If samples were dropped, the newest opening of a number may be among them, and the one that we saw innocent. */
  settle(isComplete: boolean, nowMs: number): void {
    if (!isComplete) this.#droppedMs = nowMs;
    for (const [fd, entry] of this.#unconfirmed) {
      if (isComplete && this.held.size < MAX_HELD) this.held.set(fd, entry);
      else this.lost++;
    }
    this.#unconfirmed = new Map();
    for (const [fd, { expected, ...entry }] of this.#fresh) {
      if (entry.openedMs <= this.#droppedMs) {
        this.lost++;
        continue;
      }
      const link = this.#readLink(fd);
      if (link !== undefined && expected.test(link)) this.#unconfirmed.set(fd, { ...entry, link });
      else entry.stack.released++;
    }
    this.#fresh = new Map();
    this.#checkSome(nowMs);
  }

  #noteOpening(fd: number, opening: Opening, stackOf: (opening: Opening) => Stack | undefined): void {
    const earlier = this.#unconfirmed.get(fd) ?? this.held.get(fd);
    // Each CPU has its own ring, so a sample can come late.
    if (earlier && earlier.openedMs > opening.atMs) return;
    if (earlier) this.#release(fd, earlier, opening.atMs);
    const stack = stackOf(opening);
    if (!stack) this.lost++;
    else if ((this.#closedMs.get(fd) ?? 0) > opening.atMs) stack.released++;
    else this.#fresh.set(fd, { stack, openedMs: opening.atMs, expected: opening.link });
  }

  #checkSome(nowMs: number): void {
    for (let checks = 0; checks < CHECKS_PER_ROUND; checks++) {
      const { done, value: fd } = this.#toCheck.next();
      if (done) {
        this.#toCheck = this.held.keys();
        return;
      }
      const entry = this.held.get(fd);
      if (entry && this.#readLink(fd) !== entry.link) this.#release(fd, entry, nowMs);
    }
  }

  #release(fd: number, { stack, openedMs }: Entry<Stack>, atMs: number): void {
    this.held.delete(fd);
    this.#unconfirmed.delete(fd);
    stack.released++;
    stack.longestHoldMs = Math.max(stack.longestHoldMs, atMs - openedMs);
  }
}

function newestByNumber(openings: Opening[]): { newest: Map<number, Opening>; superseded: Opening[] } {
  const newest = new Map<number, Opening>();
  const superseded: Opening[] = [];
  for (const opening of openings.toSorted((a, b) => a.atMs - b.atMs)) {
    for (const fd of opening.fds) {
      const earlier = newest.get(fd);
      if (earlier) superseded.push(earlier);
      newest.set(fd, opening);
    }
  }
  return { newest, superseded };
}
