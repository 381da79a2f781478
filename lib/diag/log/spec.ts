import { quoted } from '../../text/printable.ts';
import { didYouMean } from '../../text/suggest.ts';
import { UsageError } from '../errors.ts';
import { LEVELS, type Threshold } from './levels.ts';

export const RING_BYTES = { least: 4096, usual: 1 << 20, most: 64 << 20 };

/** Each target's options, and whether they take a value. */
const TARGETS: Record<string, Record<string, boolean>> = {
  console: {},
  file: { name: true, append: false },
  syslog: { ident: true },
  ringbuffer: { file: true, size: true, append: false },
};
const OTHER_SPELLINGS: Record<string, Threshold> = {
  warn: 'warning',
  err: 'error',
  critical: 'crit',
  emergency: 'emerg',
};

export interface TargetSpec {
  kind: string;
  /** An option without a value is there with an empty one. */
  options: Record<string, string>;
}

export interface SpecEntry {
  channels: string;
  threshold?: Threshold;
  targets: TargetSpec[];
}

/** `channel[:LEVEL][@target[(option)...]]...`, separated by commas. A mistake is named with its position, from 1. */
export function parseLogSpec(text: string, name = 'OPSWATCH_LOG'): SpecEntry[] {
  let at = 0;
  let tokenAt = 0;
  const take = (pattern: string) => {
    at += /^\s*/.exec(text.slice(at))?.[0].length ?? 0;
    const [token = ''] = new RegExp(`^(?:${pattern})`).exec(text.slice(at)) ?? [];
    [tokenAt, at] = [at, at + token.length];
    return token;
  };
  const fail = (problem: string, position = tokenAt): never => {
    throw new UsageError(`${name}, at character ${position + 1}: ${problem}`);
  };
  const oneOf = (kind: string, word: string, known: string[]) =>
    known.includes(word)
      ? word
      : fail(`${quoted(word)} is not ${kind}${didYouMean(word, known) || `; use ${known.join(', ') || 'none'}`}`);

  const readValue = (option: string) => {
    const value = (take('=') && take('[^)]*').trim()) || fail(`${option} needs a value: (${option}=VALUE)`);
    const isSize = /^\d+$/.test(value) && Number(value) >= RING_BYTES.least && Number(value) <= RING_BYTES.most;
    if (option === 'size' && !isSize)
      fail(`the size must be ${RING_BYTES.least} to ${RING_BYTES.most} bytes, in digits`);
    return value;
  };
  const readTarget = (): TargetSpec => {
    const kind = oneOf('a target', take('\\w*').toLowerCase(), Object.keys(TARGETS));
    const [kindAt, known] = [tokenAt, TARGETS[kind] ?? {}];
    const options: Record<string, string> = {};
    while (take('\\(')) {
      const option = oneOf(`an option of ${kind}`, take('\\w*'), Object.keys(known));
      options[option] = known[option] ? readValue(option) : '';
      if (!take('\\)')) fail('expected )');
    }
    if (kind === 'file' && !options.name) fail('file needs a name: file(name=PATH)', kindAt);
    return { kind, options };
  };
  const readLevel = () => {
    const word = take('\\w*').toLowerCase();
    const level = Object.hasOwn(OTHER_SPELLINGS, word) ? OTHER_SPELLINGS[word] : word;
    return oneOf('a level', level ?? word, [...Object.keys(LEVELS), 'off']) as Threshold;
  };

  const entries: SpecEntry[] = [];
  if (text.trim() === '') return entries;
  do {
    const channels = take('[\\w.*-]*') || fail('expected a channel, such as reap or *');
    if (/^(debug|trace|info|off)$/i.test(channels)) fail(`${channels} is a level; write *:${channels}`);
    const entry: SpecEntry = { channels, threshold: take(':') ? readLevel() : undefined, targets: [] };
    while (take('@')) entry.targets.push(readTarget());
    entries.push(entry);
  } while (take(','));
  return at < text.length ? fail(`expected a comma or @, not ${quoted(text.slice(at))}`) : entries;
}
