import { printableJson } from '../text/printable.ts';

/** Writes lines to stdout. The caller has made any untrusted text printable. */
export function print(lines: string | string[]): void {
  const text = Array.isArray(lines) ? lines.join('\n') : lines;
  if (text !== '') process.stdout.write(`${text}\n`);
}

export function printJson(value: unknown): void {
  print(printableJson(JSON.stringify(value, (_, field) => field ?? null, process.stdout.isTTY ? 2 : undefined)));
}

function usesColour(stream: NodeJS.WriteStream = process.stdout): boolean {
  return stream.isTTY === true && !process.env.NO_COLOR && process.env.TERM !== 'dumb';
}

const COLOURS = { bold: 1, dim: 2, inverse: 7, red: 31, green: 32, yellow: 33, cyan: 36 };
export type Colour = keyof typeof COLOURS;

export function paint(colour: Colour, text: string, stream: NodeJS.WriteStream = process.stdout): string {
  return usesColour(stream) ? `\x1b[${COLOURS[colour]}m${text}\x1b[0m` : text;
}
