import { stripVTControlCharacters } from 'node:util';
import { quoted } from '../../text/printable.ts';

/** A name may hold any word: `(old@host) Password:`, `new@host's password:`, `password for second:`. */
const NAMES = /\S+@\S+|\S+'s(?= )|(?<= for )\S+/g;
/** sudo-rs puts a prompt of its own, in brackets, before each of PAM's. */
const SUDO_RS_PREFIX = /^\[sudo: [^\]]*\]/;
const CHANGE = /\b(new|old|current)\b.*password/i;
const OTHER_SECRET = /passphrase|one.time|second/i;
/** The words of `do_pwchange` in sshd's session.c, which are never translated. With a terminal it then runs passwd. */
const EXPIRED_AT_LOGIN =
  /^WARNING: Your password has expired\.\r?\n(?:You must change your password now and login again!|Password change required but no TTY)/m;

export type PromptKind = 'password' | 'password change' | 'other';

export function kindOfPrompt(prompt: string): PromptKind {
  const words = prompt.replace(SUDO_RS_PREFIX, '').replace(NAMES, '');
  if (CHANGE.test(words)) return 'password change';
  return /password/i.test(words) && !OTHER_SECRET.test(words) ? 'password' : 'other';
}

export interface Prompt {
  text: string;
  /** It ends as a question does, with no line break. Anything else may be a note of progress. */
  isQuestion: boolean;
}

/** The end of what a host has said, if it may be waiting there for an answer. */
export function promptAtEnd(said: string): Prompt | undefined {
  const lines = stripVTControlCharacters(said.slice(-2000)).split(/[\r\n]/);
  const isOpen = lines.at(-1)?.trim() !== '';
  // A question may stand above a line that holds only `>`.
  const from = lines.findLastIndex((line) => /\p{L}/u.test(line));
  const text = from < 0 ? '' : lines.slice(from).join(' ').replace(/\s+/g, ' ').trim();
  // sudo writes its name apart from the rest of a message.
  if (text === '' || /^sudo(-rs)?:?$/.test(text)) return undefined;
  // The wide colon is escaped, since one character beyond ASCII makes Node read the whole bundle more slowly.
  const endsAsQuestion = /[:\uff1a?>]$|\[\w+\/\w+\]$/.test(text);
  return isOpen || endsAsQuestion ? { text, isQuestion: isOpen && endsAsQuestion } : undefined;
}

export function unexpectedPrompt(asker: string, prompt: string): string {
  return kindOfPrompt(prompt) === 'password change'
    ? `the password has expired: ${asker} asks ${quoted(prompt.trim())}; change it with sssh connect`
    : `${asker} asks ${quoted(prompt.trim())}, which sssh does not answer`;
}

/** The reason for a session's failure, if its first output shows that sshd did not run the command. */
export function expiredAtLogin(output: string): string | undefined {
  const found = EXPIRED_AT_LOGIN.exec(output);
  if (!found) return undefined;
  const [prompt] = /^[^:\r\n]*password:/im.exec(output.slice(found.index + found[0].length)) ?? [];
  return `the password has expired${prompt ? `: it asks ${quoted(prompt)}` : ''}; change it with sssh connect`;
}
