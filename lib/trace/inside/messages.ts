import { Failure } from '../../diag/errors.ts';
import { clip } from '../../text/printable.ts';
import type { Frame, Held, Observation, Stack } from '../observation.ts';

const MAX_STACKS = 20_000;
const MAX_HELD = 20_000;
const MAX_FRAMES = 128;
const MAX_LINE_LENGTH = 512;
const MAX_LINK_LENGTH = 4200;

/** What the Java agent and the Node hooks write to their report, one to a line. */
export type Message =
  | { state: 'started' }
  | { state: 'failed'; reason: string }
  | { state: 'finished'; lost: number; stacks: StackMessage[]; held: HeldMessage[] };

export type StackMessage = Omit<Stack, 'frames'> & { text: string };
/** The stacks are given by their index. */
export type HeldMessage = Omit<Held, 'opener' | 'user'> & { opener?: number; user?: number };

export type Findings = Pick<Observation, 'stacks' | 'held' | 'lost'>;
/** Takes one line of a stack's text. */
export type FrameParser = (line: string) => Frame | undefined;

/** The target can write anything here, so nothing of it is taken on trust. */
export function parseMessage(line: string, parseFrame: FrameParser): 'started' | Findings {
  const message = fieldsOf(parseJson(line));
  if (message.state === 'started') return 'started';
  if (message.state === 'failed') throw new Failure(clip(text(message.reason), MAX_LINE_LENGTH));
  if (message.state !== 'finished') throw malformed();

  const stacks = list(message.stacks, MAX_STACKS).map(
    (stack): Stack => ({
      frames: text(stack.text)
        .split('\n', MAX_FRAMES)
        .flatMap((frame) => parseFrame(clip(frame, MAX_LINE_LENGTH)) ?? []),
      released: amount(stack.released),
      longestHoldMs: amount(stack.longestHoldMs),
    }),
  );
  const stackAt = (index: unknown) => (index === undefined ? undefined : stacks[amount(index)]);
  const held = list(message.held, MAX_HELD).map(
    (one): Held => ({
      fd: amount(one.fd),
      link: clip(text(one.link), MAX_LINK_LENGTH),
      idleMs: amount(one.idleMs),
      wasUsed: one.wasUsed === true,
      opener: stackAt(one.opener),
      user: stackAt(one.user),
      ...(one.pool !== undefined && { pool: amount(one.pool) }),
    }),
  );
  return { stacks, held: [...new Map(held.map((one) => [one.fd, one])).values()], lost: amount(message.lost) };
}

const malformed = () => new Failure('its report is malformed');

function parseJson(line: string): unknown {
  try {
    return JSON.parse(line);
  } catch {
    throw malformed();
  }
}

function fieldsOf(value: unknown): Record<string, unknown> {
  if (typeof value !== 'object' || value === null) throw malformed();
  return value as Record<string, unknown>;
}

function list(value: unknown, most: number): Record<string, unknown>[] {
  if (!Array.isArray(value) || value.length > most) throw malformed();
  return value.map(fieldsOf);
}

function text(value: unknown): string {
  if (typeof value !== 'string') throw malformed();
  return value;
}

function amount(value: unknown): number {
  if (typeof value !== 'number' || !Number.isSafeInteger(value) || value < 0) throw malformed();
  return value;
}
