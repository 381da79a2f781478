import type { Readable, Writable } from 'node:stream';
import { UsageError } from '../../diag/errors.ts';
import type { Login } from '../login.ts';

/** Linux drops the rest of a longer line (termios(3), "Canonical and noncanonical mode"). */
const MAX_LINE_BYTES = 4095;
const [TAB, NEWLINE, SPACE, DELETE] = [0x09, 0x0a, 0x20, 0x7f];
/** A terminal has no end of file, only Ctrl-D, and each of those ends just one read (VEOF in termios(3)). */
const END_KEYS = '\x04'.repeat(16);
const END_KEYS_EVERY_MS = 200;

/** As with ssh, `RequestTTY yes` gives no terminal to a command whose input is piped. */
export function getsTerminal(
  { settings }: Login,
  { isAskedFor, hasInput }: Record<'isAskedFor' | 'hasInput', boolean>,
) {
  return isAskedFor || settings.get('requesttty') === 'force' || (settings.isOn('requesttty') && !hasInput);
}

/** Throws unless a terminal would pass this input on as it is. It takes control characters for keys. */
export async function checkTypeable(input: Readable): Promise<void> {
  let [line, length] = [1, 0];
  const refusal = (what: string) =>
    new UsageError(
      `line ${line} of stdin ${what}, which a terminal would not pass on whole; drop --tty or RequestTTY force, or copy it with sssh put`,
    );
  for await (const chunk of input) {
    for (const byte of Buffer.from(chunk)) {
      if (byte === NEWLINE) [line, length] = [line + 1, 0];
      else if ((byte < SPACE && byte !== TAB) || byte === DELETE) throw refusal(`holds ${nameOfControl(byte)}`);
      else if (++length > MAX_LINE_BYTES) throw refusal(`is longer than ${MAX_LINE_BYTES} bytes`);
    }
  }
}

function nameOfControl(byte: number): string {
  return byte === 0x0d ? 'a carriage return' : `the control character 0x${byte.toString(16).padStart(2, '0')}`;
}

/** Makes every further read of the terminal find the end of its input, until `ended`. */
export function keepEndingInput(stdin: Writable, ended: Promise<unknown>): void {
  const type = () => stdin.writable && !stdin.writableNeedDrain && stdin.write(END_KEYS);
  const timer = setInterval(type, END_KEYS_EVERY_MS).unref();
  void ended.then(() => clearInterval(timer));
  type();
}
