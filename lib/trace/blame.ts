import { basename } from 'node:path';
import type { Frame, Held, Stack } from './observation.ts';

export interface Blame {
  role: 'opened' | 'last used';
  stack: Stack;
  /** Whoever caused the opening, where that is somebody else. It is a clue, and not the culprit. */
  openedBy?: Frame[];
}

/** Methods that hand a new socket straight to their caller, and not to a pool. */
const OPENS_DIRECTLY =
  /^java\.(net\.Socket\.|nio\.channels\.SocketChannel\.open$)|^io\.netty\.bootstrap\.Bootstrap\.connect$/;
/** Go's pools. They dial through the application's own dialer, and on behalf of whichever caller comes first. */
const FILLS_POOL =
  /^net\/http\.\(\*Transport\)\.dialConn$|^database\/sql\.\(\*DB\)\.(conn|openNewConnection)$|redi[gs].*\.\(\*(Conn)?Pool\)\./;
/** What lies at the bottom of every stack that opens a socket, and so says nothing. */
const PLUMBING = /^(syscall|runtime|internal)[./]|^net\.|^(java\.(io|nio|net)|sun\.nio)\./;

/** Which of a descriptor's stacks should have closed it. Undefined when that is not known. */
export function blameFor({ opener, user, wasUsed }: Held): Blame | undefined {
  const opened = opener && blameOpener(opener);
  if (!user) {
    // An unknown user may have borrowed it from a pool, whose opener is innocent.
    return !wasUsed || (opener && opensDirectly(opener)) ? opened : undefined;
  }
  const used = { role: 'last used', stack: user, openedBy: opener?.frames } as const;
  if (!opener || ownFrames(opener).length === 0) return ownFrames(user).length > 0 ? used : (opened ?? used);
  // A library's thread may have used it on behalf of any other line.
  if (ownFrames(user).length === 0) return opensDirectly(opener) ? opened : used;
  return isSameCall(opener, user) ? opened : used;
}

function blameOpener(opener: Stack): Blame {
  const pool = opener.frames.filter((frame) => FILLS_POOL.test(frame.function ?? ''));
  if (pool.length === 0 || ownFrames(opener).length === 0) return { role: 'opened', stack: opener };
  return { role: 'opened', stack: { ...opener, frames: pool }, openedBy: opener.frames };
}

/** The user is the code that opened it: the same line, or a later line of a function that made the socket itself. */
function isSameCall(opener: Stack, user: Stack): boolean {
  const [opening, ...callers] = ownFrames(opener);
  const [using, ...usersCallers] = ownFrames(user).slice(-callers.length - 1);
  if (!opening || !using || chainOf(callers) !== chainOf(usersCallers)) return false;
  return keyOf(opening) === keyOf(using) || (opening.function === using.function && opensDirectly(opener));
}

function opensDirectly({ frames }: Stack): boolean {
  const called = frames[frames.findIndex(({ origin }) => origin === 'application') - 1];
  return OPENS_DIRECTLY.test(called?.function ?? '') || (called?.file?.endsWith('/socket.py') ?? false);
}

export function ownFrames({ frames }: Pick<Stack, 'frames'>): Frame[] {
  return frames.filter(({ origin }) => origin === 'application');
}

/** What tells one stack from another: the application's frames, or failing those the libraries', or the runtime's. */
export function tellingFrames(stack: Pick<Stack, 'frames'>): Frame[] {
  const own = ownFrames(stack);
  if (own.length > 0) return own;
  const libraries = stack.frames.filter(({ origin }) => origin === 'library');
  if (libraries.length > 0) return libraries;
  const purpose = stack.frames.findIndex((frame) => !PLUMBING.test(frame.function ?? ''));
  return stack.frames.slice(Math.max(0, purpose));
}

export function keyOf({ function: name, file, line, module, offset }: Frame): string {
  return line ? `${name} ${file}:${line}` : `${name} ${module}+${offset}`;
}

export function chainOf(frames: Frame[]): string {
  return frames.map(keyOf).join('\n');
}

/** `Shop.java:5`, or without debug information `shop+0x1a2b`, which addr2line takes. */
export function placeOf({ function: name, file, line, module, offset }: Frame): string {
  if (file && line) return `${basename(file)}:${line}`;
  if (module && offset !== undefined) return `${basename(module)}+0x${offset.toString(16)}`;
  return name ?? file ?? 'unknown code';
}

/** `Shop.java:5 in Shop.checkout` */
export function describeFrame(frame: Frame): string {
  const place = placeOf(frame);
  return frame.function && frame.function !== place ? `${place} in ${frame.function}` : place;
}
