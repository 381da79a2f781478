import { isUtf8 } from 'node:buffer';
import { UsageError } from '../diag/errors.ts';

export interface DecodedText {
  /** Without a byte-order mark, and with LF line ends. */
  text: string;
  /** Turns edited text back into the encoding and line ends that the file had. */
  encode(text: string): Buffer;
}

type Encoding = 'utf8' | 'utf16le' | 'utf16be';

/** Reads UTF-8 and UTF-16 as editors save them. Other encodings are refused, not guessed at. */
export function decodeText(bytes: Buffer, name: string, anyBytes = false): DecodedText {
  const encoding = encodingOf(bytes);
  if (encoding === 'utf8' && !anyBytes && !isUtf8(bytes)) {
    const line = bytes.toString().split('\ufffd')[0]?.split('\n').length;
    throw new UsageError(`${name}:${line}: this line is not UTF-8; save the file as UTF-8`);
  }
  const raw = decode(bytes, encoding);
  if (raw === undefined || raw.includes('\0'))
    throw new UsageError(`${name} is not UTF-8 or UTF-16 text; save it as UTF-8`);
  const mark = raw.startsWith('\ufeff') ? '\ufeff' : '';
  const lineEnd = /\r\n?|\n/.exec(raw)?.[0] ?? '\n';
  return {
    text: raw.replace(/^\ufeff+/, '').replace(/\r+\n|\r/g, '\n'),
    encode(text) {
      const encoded = Buffer.from(mark + text.replaceAll('\n', lineEnd), encoding === 'utf8' ? 'utf8' : 'utf16le');
      return encoding === 'utf16be' ? encoded.swap16() : encoded;
    },
  };
}

/** By its byte-order mark, or else by the zero byte that UTF-16 gives an ASCII character. */
function encodingOf([first, second]: Buffer): Encoding {
  if ((first === 0xfe && second === 0xff) || (first === 0 && second !== 0)) return 'utf16be';
  return (first === 0xff && second === 0xfe) || (first !== 0 && second === 0) ? 'utf16le' : 'utf8';
}

/** Undefined if it ends in half a character. */
function decode(bytes: Buffer, encoding: Encoding): string | undefined {
  if (encoding === 'utf8') return bytes.toString();
  if (bytes.length % 2 !== 0) return undefined;
  return (encoding === 'utf16be' ? Buffer.from(bytes).swap16() : bytes).toString('utf16le');
}
