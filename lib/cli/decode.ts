import { isUtf8 } from 'node:buffer';
import { UsageError } from '../diag/errors.ts';

export interface DecodedText {
  /** Without a byte-order mark, and with LF line ends. */
  text: string;
  /** Turns edited text back into the encoding and line ends that the file had. */
  encode(text: string): Buffer;
}

/** Reads UTF-8 and UTF-16 as editors save them. Other encodings are refused, not guessed at. */
export function decodeText(bytes: Buffer, name: string, anyBytes = false): DecodedText {
  const [first, second] = bytes;
  const isBigEndian = (first === 0xfe && second === 0xff) || (first === 0 && second !== 0);
  const isUtf16 = isBigEndian || (first === 0xff && second === 0xfe) || (first !== 0 && second === 0);
  if (!isUtf16 && !anyBytes && !isUtf8(bytes)) {
    const line = bytes.toString().split('\ufffd')[0]?.split('\n').length;
    throw new UsageError(`${name}:${line}: this line is not UTF-8; save the file as UTF-8`);
  }
  const isWhole = !isUtf16 || bytes.length % 2 === 0;
  const raw =
    isUtf16 && isWhole ? (isBigEndian ? Buffer.from(bytes).swap16() : bytes).toString('utf16le') : bytes.toString();
  if (!isWhole || raw.includes('\0')) throw new UsageError(`${name} is not UTF-8 or UTF-16 text; save it as UTF-8`);
  const mark = raw.startsWith('\ufeff') ? '\ufeff' : '';
  const lineEnd = /\r\n?|\n/.exec(raw)?.[0] ?? '\n';
  return {
    text: raw.replace(/^\ufeff+/, '').replace(/\r+\n|\r/g, '\n'),
    encode(text) {
      const encoded = Buffer.from(mark + text.replaceAll('\n', lineEnd), isUtf16 ? 'utf16le' : 'utf8');
      return isBigEndian ? encoded.swap16() : encoded;
    },
  };
}
