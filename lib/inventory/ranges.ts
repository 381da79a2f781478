import { UsageError } from '../diag/errors.ts';
import { groupBy } from '../text/collections.ts';
import { quoted } from '../text/printable.ts';

const MAX_EXPANDED = 100_000;
const MAX_PATTERN_LENGTH = 100_000;
const MAX_NAME_LENGTH = 300;
/** Other brackets with a colon in them are an IPv6 address, which has two colons side by side, or seven. */
const BRACKETS = /\[([^[\]:]*(?::[^[\]:]+){0,2})\]/;
const LETTERS = 'abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ';

interface Span {
  from: number;
  to: number;
  step: number;
  spell(place: number): string;
}

/** `web[01-03,15]`, as pdsh writes it, or `web[01:03]`, as Ansible does. A leading zero sets the width, and several brackets multiply. */
export function expandRanges(pattern: string, room = MAX_EXPANDED): string[] {
  if (!pattern.includes('[')) return [pattern];
  if (pattern.length > MAX_PATTERN_LENGTH) throw new UsageError(`${quoted(pattern)} is too long for a range`);
  const parts = pattern.split(BRACKETS).map((part, at) => (at % 2 === 0 ? part : parseSpans(part, pattern)));
  const sizeOf = (spans: Span[]) => spans.reduce((sum, span) => sum + lengthOf(span), 0);
  const count = parts.reduce((product, part) => (typeof part === 'string' ? product : product * sizeOf(part)), 1);
  if (count > room) throw new UsageError(`${quoted(pattern)} goes past the limit of ${MAX_EXPANDED} names from ranges`);
  const length = parts.reduce((sum, part) => sum + (typeof part === 'string' ? part.length : 1), 0);
  if (parts.length > 1 && length > MAX_NAME_LENGTH) throw new UsageError(`${quoted(pattern)} is too long for a name`);

  let names = [''];
  for (const part of parts) {
    const pieces = typeof part === 'string' ? [part] : part.flatMap(piecesIn);
    names = names.flatMap((name) => pieces.map((piece) => name + piece));
  }
  return names;
}

/** Expands patterns under one limit for them all. */
export function rangeExpander(): (pattern: string) => string[] {
  let room = MAX_EXPANDED;
  return (pattern) => {
    const names = expandRanges(pattern, room);
    if (BRACKETS.test(pattern)) room -= names.length;
    return names;
  };
}

/** At the commas that are not within brackets. */
export function splitList(list: string): string[] {
  const items = [''];
  for (const piece of list.split(/(\[[^[\]]*\]|,)/)) {
    if (piece === ',') items.push('');
    else items[items.length - 1] += piece;
  }
  return items;
}

/** The reverse of `expandRanges`: names that differ in one number become one pattern. They come out sorted. */
export function foldNames(names: string[]): string[] {
  const folded: string[] = [];
  // Text and numbers take turns, so the numbers are at the odd places.
  let waiting = names.map((name) => name.split(/(\d+)/));
  for (let fromEnd = 2; waiting.length > 0; fromEnd += 2) {
    const hasNumberThere = (parts: string[]) => parts.length > fromEnd && (parts.at(-fromEnd) as string).length <= 15;
    folded.push(...waiting.filter((parts) => !hasNumberThere(parts)).map((parts) => parts.join('')));
    const around = (parts: string[], middle: string) => parts.with(-fromEnd, middle).join('');
    const groups = [...groupBy(waiting.filter(hasNumberThere), (parts) => around(parts, '\0')).values()];
    for (const group of groups.filter(({ length }) => length > 1))
      folded.push(around(group[0] as string[], `[${foldNumbers(group.map((parts) => parts.at(-fromEnd) as string))}]`));
    waiting = groups.filter(({ length }) => length === 1).flat();
  }
  return folded.sort(new Intl.Collator('en', { numeric: true }).compare);
}

function parseSpans(list: string, pattern: string): Span[] {
  return list.split(',').map((item) => {
    const [, from, to = from, step = '1'] =
      /^(\d{1,15})(?:-(\d{1,15}))?$/.exec(item) ??
      /^(\d{1,15}):(\d{1,15})(?::([1-9]\d{0,14}))?$/.exec(item) ??
      /^([a-z]):([a-z])(?::([1-9]\d?))?$/i.exec(item) ??
      [];
    if (!from || !to)
      throw new UsageError(`in ${quoted(pattern)}, ${quoted(item)} is no range; write it like [01-10,15]`);
    const isLetters = LETTERS.includes(from);
    const placeOf = (end: string) => (isLetters ? LETTERS.indexOf(end) : Number(end));
    if (placeOf(to) < placeOf(from))
      throw new UsageError(`the range ${item} runs backwards; write ${to}${item.includes(':') ? ':' : '-'}${from}`);
    const spell = (place: number) => (isLetters ? LETTERS.charAt(place) : String(place).padStart(from.length, '0'));
    return { from: placeOf(from), to: placeOf(to), step: Number(step), spell };
  });
}

function lengthOf({ from, to, step }: Span): number {
  return Math.floor((to - from) / step) + 1;
}

function piecesIn(span: Span): string[] {
  return Array.from({ length: lengthOf(span) }, (_, at) => span.spell(span.from + at * span.step));
}

function foldNumbers(numbers: string[]): string {
  const runs: [first: string, last: string][] = [];
  for (const number of numbers.sort((a, b) => a.length - b.length || Number(a) - Number(b))) {
    const run = runs.at(-1);
    if (run && String(Number(run[1]) + 1).padStart(run[0].length, '0') === number) run[1] = number;
    else runs.push([number, number]);
  }
  return runs.map(([first, last]) => (first === last ? first : `${first}-${last}`)).join(',');
}
