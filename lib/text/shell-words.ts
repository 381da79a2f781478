/** One word for any POSIX shell. */
export function shellQuote(word: string): string {
  return /^[\w@%+:,./-][\w@%+=:,./-]*$/.test(word) ? word : `'${word.replaceAll("'", `'\\''`)}'`;
}

/** Splits at spaces, honouring quotes and backslashes and expanding nothing. Undefined if a quote is left open. */
export function splitWords(text: string): string[] | undefined {
  const word = /(?:[^\s'"\\]|\\.|'[^']*'|"(?:[^"\\]|\\.)*")+/gs;
  if (text.replace(word, '').trim() !== '') return undefined;
  return (text.match(word) ?? []).map((found) =>
    found.replace(/\\(.)|'([^']*)'|"((?:[^"\\]|\\.)*)"/gs, (_, escaped?: string, single?: string, double?: string) => {
      return escaped ?? single ?? double?.replace(/\\(["\\])/g, '$1') ?? '';
    }),
  );
}
