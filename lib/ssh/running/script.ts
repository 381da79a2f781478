/** Puts the lines of a text, which come as arguments, together again as $1. */
const JOIN_LINES = `IFS=$(printf "\\n."); IFS=\${IFS%.}; set -- "$*"; unset IFS`;

/** Gives the text to the user's login shell, as sshd does with a command (`do_child` in session.c). */
export const RUN_BY_LOGIN_SHELL = 'exec "$0" -c "$1"';

/**
 * A command line that runs a one-line `script` in /bin/sh, whichever login shell reads it.
 * The script finds that shell in $0, and `text` in $1.
 */
export function commandLineFor(script: string, text = ''): string {
  // csh takes a newline within quotes only behind a backslash, which sh would keep.
  const lines = text.split('\n').map(wordForAnyShell);
  return ['exec /bin/sh -c', wordForAnyShell(`${JOIN_LINES}; ${script}`), '"$SHELL"', ...lines].join(' ');
}

/**
 * Even within single quotes fish reads a backslash, and csh a `!` ("Quotes" in fish-language(1), "History
 * substitution" in tcsh(1)). Outside them, all shells take an escape alike.
 */
function wordForAnyShell(line: string): string {
  return line.replace(/(['\\!])|[^'\\!]+/g, (plain, special) => (special ? `\\${special}` : `'${plain}'`)) || "''";
}

/** A random word by which a script tells how far it has come. */
export class Mark {
  readonly text = `sssh-${crypto.randomUUID()}`;
  /** In two pieces, so that no mark shows where a command is quoted, as sudo does with one that it refuses. */
  readonly printing = `printf %s%s ${this.text.slice(0, 4)} ${this.text.slice(4)}`;
}
