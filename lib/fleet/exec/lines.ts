import { printable } from '../../text/printable.ts';

/** A longer line is broken, so that a host that never prints a newline cannot fill the memory. */
const MAX_LINE_BYTES = 1 << 20;
const NEWLINE = 0x0a;

/** Collects bytes, and gives them back as whole lines. */
export class LineBuffer {
  #parts: Buffer[] = [];
  #size = 0;

  push(chunk: Buffer): Buffer | undefined {
    const end = chunk.lastIndexOf(NEWLINE) + 1;
    const whole = end > 0 ? Buffer.concat([...this.#parts, chunk.subarray(0, end)]) : undefined;
    if (whole) [this.#parts, this.#size] = [[], 0];
    if (end < chunk.length) this.#parts.push(Buffer.from(chunk.subarray(end)));
    this.#size += chunk.length - end;
    return whole ?? (this.#size >= MAX_LINE_BYTES ? this.flush() : undefined);
  }

  flush(): Buffer | undefined {
    return this.#size > 0 ? this.push(Buffer.of(NEWLINE)) : undefined;
  }
}

/** Bytes pass unchanged into a pipe. At a terminal they are made printable, so that one host cannot overwrite another's lines. */
export function withPrefix(prefix: string, lines: Buffer, isTerminal: boolean): Buffer | string {
  if (!isTerminal)
    return Buffer.from(
      `${prefix}${lines.toString('latin1', 0, lines.length - 1).replaceAll('\n', `\n${prefix}`)}\n`,
      'latin1',
    );
  const safe = lines
    .toString()
    .split(/\r?\n/)
    .slice(0, -1)
    .map((line) => line.split('\t').map(printable).join('\t'));
  return safe.map((line) => `${prefix}${line}\n`).join('');
}
