import { readdir, readFile } from 'node:fs/promises';
import { userInfo } from 'node:os';
import { basename, dirname, join, resolve } from 'node:path';
import { matchesGlob } from '../../text/glob.ts';
import { withHome } from '../../text/home.ts';
import { splitWords } from '../../text/shell-words.ts';

/** As much of the ssh config as tells when two hosts must get the same answer from ssh. Only ssh interprets it. */
export interface ConfigOutline {
  /** The files that ssh starts from. */
  roots: string[];
  hostPatterns: string[];
  hostNames: string[];
  /** It can tell hosts apart by more than patterns, or holds something that is not understood. */
  variesByHost: boolean;
  /** It may set something to its default value, which `ssh -G` does not show as a choice. */
  maySpellOutDefaults: boolean;
  /** It may turn UseKeychain on, which Apple's `ssh -G` does not print. */
  mayUseKeychain: boolean;
}

const MAX_INCLUDE_DEPTH = 16;
/** `ssh -G` leaves the % tokens of these as they are, or we never use a shared answer for them. */
const KEEPS_TOKENS =
  /^(proxycommand|proxyjump|identityfile|certificatefile|localcommand|knownhostscommand|controlpath|hostname)$/;
const SPELLED_OUT_DEFAULT = /^(proxy(jump|command) none|stricthostkeychecking ask|serveraliveinterval 0)\b/i;

export async function outlineConfig(namedFile: string | undefined): Promise<ConfigOutline> {
  const userFolder = join(accountHome(), '.ssh');
  const roots = namedFile ? [resolve(namedFile)] : [join(userFolder, 'config'), '/etc/ssh/ssh_config'];
  const outline = {
    roots,
    hostPatterns: [],
    hostNames: [],
    variesByHost: false,
    maySpellOutDefaults: false,
    mayUseKeychain: false,
  };
  for (const [at, file] of roots.entries()) {
    await scan(file, at === 0 ? userFolder : '/etc/ssh', outline, 0).catch(() =>
      Object.assign(outline, { variesByHost: true, maySpellOutDefaults: true, mayUseKeychain: true }),
    );
  }
  return outline;
}

/** Whether `ssh -G` may print this setting with the host's name filled in. */
export function namesItsHost(keyword: string, value: string): boolean {
  return value.includes('%') && !KEEPS_TOKENS.test(keyword);
}

/** ssh takes the home folder from the account, whatever $HOME says (`process_config_files` in ssh.c). */
export function accountHome(): string {
  try {
    return userInfo().homedir;
  } catch {
    return process.env.HOME ?? '/';
  }
}

/** Rejects at anything that is not understood. */
async function scan(file: string, folder: string, outline: ConfigOutline, depth: number): Promise<void> {
  const text = await readFile(file, 'utf8').catch(() => '');
  for (const [, written = '', rest = ''] of text.matchAll(/^[ \t]*"?(\w+)"?[ \t=]+(.*)$/gm)) {
    const keyword = written.toLowerCase();
    noteSetting(keyword, rest, outline);
    if (!['host', 'hostname', 'match', 'include'].includes(keyword)) continue;

    const words = splitWords(rest.replace(/\s#.*/, '').trim());
    if (!words || depth > MAX_INCLUDE_DEPTH) throw new Error('not understood');
    noteHosts(keyword, words, outline);
    if (keyword !== 'include') continue;
    const included = await Promise.all(words.map((word) => expand(word, folder)));
    for (const path of included.flat()) await scan(path, folder, outline, depth + 1);
  }
}

function noteSetting(keyword: string, value: string, outline: ConfigOutline): void {
  if (namesItsHost(keyword, value)) outline.variesByHost = true;
  if (SPELLED_OUT_DEFAULT.test(`${keyword} ${value.replaceAll('"', '')}`)) outline.maySpellOutDefaults = true;
  if (keyword === 'usekeychain' && !/^"?(no|false)\b/i.test(value)) outline.mayUseKeychain = true;
}

function noteHosts(keyword: string, words: string[], outline: ConfigOutline): void {
  if (keyword === 'host')
    outline.hostPatterns.push(...words.flatMap((word) => word.split(',')).map((word) => word.replace(/^!/, '')));
  if (keyword === 'hostname') outline.hostNames.push(...words.map((word) => word.toLowerCase()));
  if (keyword === 'match' && !words.every((word) => /^(all|final|canonical)$/i.test(word))) outline.variesByHost = true;
}

async function expand(written: string, folder: string): Promise<string[]> {
  const path = resolve(folder, withHome(written, accountHome()));
  if (/[%$[]|^~[^/]/.test(written) || /[*?]/.test(dirname(path))) throw new Error('not understood');
  const names = await readdir(dirname(path)).catch(() => []);
  return names.filter((name) => matchesGlob(basename(path), name)).map((name) => join(dirname(path), name));
}
