import { readdir, readFile } from 'node:fs/promises';
import { userInfo } from 'node:os';
import { basename, dirname, join, resolve } from 'node:path';
import { readTool } from '../proc/child.ts';
import { Slots } from '../sys/slots.ts';
import { append } from '../text/collections.ts';
import { matchesGlob } from '../text/glob.ts';
import { splitWords } from '../text/shell-words.ts';
import { asOptions, loginSettings } from './openssh-arguments.ts';
import { type Hop, type SshOption, wordsOf } from './route.ts';

/** The output of `ssh -G`, by lower-case name. */
export type Resolved = Map<string, string[]>;

const MAX_INCLUDE_DEPTH = 16;
const ASK_DEADLINE_MS = 10_000;

/**
 * Asks ssh itself what its config says of a host. That takes a process, so hosts that fit exactly
 * the same Host patterns share one answer.
 */
export class UserConfig {
  readonly #answers = new Map<string, Promise<Resolved>>();
  readonly #slots = new Slots('ssh -G', 8);
  /** Undefined when the config can tell hosts apart by more than patterns. */
  readonly #patterns: Promise<string[] | undefined>;

  constructor(options: SshOption[]) {
    const named = options.findLast(([flag]) => flag === '-F')?.[1];
    const userFolder = join(accountHome(), '.ssh');
    const files = named
      ? [[named, userFolder]]
      : [
          [join(userFolder, 'config'), userFolder],
          ['/etc/ssh/ssh_config', '/etc/ssh'],
        ];
    this.#patterns = Promise.all(files.map(([file = '', folder = '']) => readPatterns(file, folder, 0))).then(
      (found) => found.flat(),
      () => undefined,
    );
  }

  async resolve(hop: Hop, options: SshOption[]): Promise<Resolved> {
    const args = [...wordsOf(options), ...asOptions(loginSettings(hop))];
    const patterns = await this.#patterns;
    if (!patterns) return this.#ask(args, hop.address);
    const fits = patterns.map(
      (pattern) =>
        Number(matchesGlob(pattern, hop.address)) +
        2 * Number(matchesGlob(pattern.toLowerCase(), hop.address.toLowerCase())),
    );
    const key = JSON.stringify([args, fits.join('')]);
    const shared = this.#answers.get(key) ?? this.#ask(args, hop.address);
    this.#answers.set(key, shared);
    const answer = await shared;
    const [asked = ''] = answer.get('host') ?? [];
    if (asked === hop.address) return answer;
    const isRenamed =
      answer.get('hostname')?.[0] !== asked.toLowerCase() || patterns.includes(SETS_HOSTNAME_MARK + asked);
    return isRenamed || answer.get('canonicalizehostname')?.[0] !== 'false'
      ? this.#ask(args, hop.address)
      : new Map([...answer, ['hostname', [hop.address]]]);
  }

  async #ask(args: string[], address: string): Promise<Resolved> {
    const limits = { deadlineMs: ASK_DEADLINE_MS, env: { PATH: process.env.PATH } };
    const output = await this.#slots.run(() => readTool('ssh', ['-G', '-T', ...args, '--', address], limits));
    const resolved: Resolved = new Map();
    for (const [, name = '', value = ''] of output.matchAll(/^(\S+) (.*)$/gm)) append(resolved, name, value);
    return resolved.set('host', [address]);
  }
}

/** A HostName that happens to equal one host's own name still renames the others. */
const SETS_HOSTNAME_MARK = '\0';

/** ssh takes the home folder from the account, whatever $HOME says. */
export function accountHome(): string {
  try {
    return userInfo().homedir;
  } catch {
    return process.env.HOME ?? '/';
  }
}

/** Rejects at anything that is not understood. */
async function readPatterns(file: string, folder: string, depth: number): Promise<string[]> {
  const text = await readFile(file, 'utf8').catch(() => '');
  const patterns: string[] = [];
  for (const [, keyword = '', rest = ''] of text.matchAll(/^[ \t]*"?(host|hostname|match|include)"?[ \t=]+(.*)$/gim)) {
    const words = splitWords(rest.replace(/\s#.*/, '').trim());
    if (!words || depth > MAX_INCLUDE_DEPTH) throw new Error('not understood');
    const kind = keyword.toLowerCase();
    if (kind === 'host')
      patterns.push(...words.flatMap((word) => word.split(',')).map((word) => word.replace(/^!/, '')));
    if (kind === 'hostname') patterns.push(...words.map((word) => SETS_HOSTNAME_MARK + word));
    if (kind === 'match' && !words.every((word) => /^(all|final|canonical)$/i.test(word)))
      throw new Error('depends on the host');
    for (const word of kind === 'include' ? words : []) {
      for (const included of await expand(resolve(folder, word.replace(/^~\//, `${accountHome()}/`)), word))
        patterns.push(...(await readPatterns(included, folder, depth + 1)));
    }
  }
  return patterns;
}

async function expand(path: string, written: string): Promise<string[]> {
  if (/[%$[]|^~[^/]/.test(written) || /[*?]/.test(dirname(path))) throw new Error('not understood');
  const names = await readdir(dirname(path)).catch(() => []);
  return names.filter((name) => matchesGlob(basename(path), name)).map((name) => join(dirname(path), name));
}
