// Control characters, line separators and the marks that reorder text on a terminal.
const UNPRINTABLE = /[^\x20-\x7e\u00a0-\u061b\u061d-\u200d\u2010-\u2027\u202f-\u2065\u206a-\uffff]/g;
const UNPRINTABLE_IN_JSON = /[\u007f-\u009f\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069]/g;

/** Untrusted text as one line that cannot steer a terminal or forge a log entry. */
export function printable(text: string): string {
  return text.replace(UNPRINTABLE, (character) => (character === '\n' ? '\\n' : escapeCharacter(character)));
}

/** Escapes what `JSON.stringify` leaves raw and a terminal would obey. The value is unchanged. */
export function printableJson(json: string): string {
  return json.replace(UNPRINTABLE_IN_JSON, escapeCharacter);
}

export function clip(text: string, maxLength: number): string {
  return text.length > maxLength ? `${text.slice(0, Math.max(0, maxLength - 1))}…` : text;
}

/** A value as an error message quotes it. */
export function quoted(text: string): string {
  return `"${printable(clip(text, 120))}"`;
}

export function plural(count: number, noun: string, nouns = `${noun}s`): string {
  return `${count} ${count === 1 ? noun : nouns}`;
}

function escapeCharacter(character: string): string {
  return `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
}

/** `a, b and 3 more` */
export function listSome(texts: string[], most: number): string {
  return texts.slice(0, most).join(', ') + (texts.length > most ? ` and ${texts.length - most} more` : '');
}
