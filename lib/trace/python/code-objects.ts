import { wordAt } from '../native/cursor.ts';
import type { Memory } from '../native/memory.ts';
import type { Interpreter } from './interpreter.ts';
import { lineStepAt } from './line-table.ts';
import type { Call } from './origins.ts';

/** `struct frame` of agent/bpf/python.c. */
export const FRAME = { code: 0, position: 8, identity: 16, bytes: 40 };
/** What all objects, and then strings and bytes, start with. */
const OBJECT = { references: 0, type: 8, length: 16, stringState: 32, bytesContent: 32 };
const STRING_STATE = { compact: 0x20, ascii: 0x40 };
/** A freed object starts with a pointer to the next free one, or with 0. */
const MAX_REFERENCES = 2 ** 32;
const CODE_BYTES = 144;
const MAX_CHARACTERS = 1024;
const MAX_TABLE_BYTES = 4 << 20;

/** Undefined for an entry from C, and for code that has been freed since the kernel copied the frame. */
export function readCall(frame: Buffer, python: Interpreter, memory: Memory): Call | undefined {
  const offsets = python.layout.code;
  const address = wordAt(frame, FRAME.code);
  const code = memory.read(address, CODE_BYTES);
  if (!code || !isAlive(code) || wordAt(code, OBJECT.type) !== python.codeType) return undefined;
  const identity = frame.subarray(FRAME.identity);
  if (!identity.equals(code.subarray(offsets.file, offsets.file + identity.length))) return undefined;

  const file = readString(wordAt(code, offsets.file), python, memory);
  const name = readString(wordAt(code, offsets.name), python, memory);
  const table = readBytes(wordAt(code, offsets.lines), memory);
  if (file === undefined || file === '<shim>' || name === undefined || !table) return undefined;
  const step = lineStepAt(python.layout.lineTable, table, byteOffsetOf(frame, python));
  return { function: name, file, line: step === undefined ? undefined : code.readInt32LE(offsets.firstLine) + step };
}

function byteOffsetOf(frame: Buffer, { layout }: Interpreter): number {
  const { instructions } = layout.code;
  if (instructions) return wordAt(frame, FRAME.position) - wordAt(frame, FRAME.code) - instructions;
  // 3.10 counts instructions, which take two bytes each.
  return frame.readInt32LE(FRAME.position) * (layout.lineTable === 'ranges' ? 2 : 1);
}

function isAlive(object: Buffer): boolean {
  const references = wordAt(object, OBJECT.references);
  return references > 0 && references < MAX_REFERENCES;
}

function readString(address: number, { layout, stringType }: Interpreter, memory: Memory): string | undefined {
  const head = memory.read(address, OBJECT.stringState + 1);
  if (!head || !isAlive(head) || wordAt(head, OBJECT.type) !== stringType) return undefined;
  const state = head.readUInt8(OBJECT.stringState);
  const width = (state >> 2) & 7;
  const length = wordAt(head, OBJECT.length);
  if (!(state & STRING_STATE.compact) || ![1, 2, 4].includes(width) || length > MAX_CHARACTERS) return undefined;
  const bytes = memory.read(address + layout.text[state & STRING_STATE.ascii ? 'ascii' : 'other'], length * width);
  if (!bytes) return undefined;
  return String.fromCodePoint(
    ...Array.from({ length }, (_, at) => Math.min(0x10ffff, bytes.readUIntLE(at * width, width))),
  );
}

function readBytes(address: number, memory: Memory): Buffer | undefined {
  const head = memory.read(address, OBJECT.bytesContent);
  if (!head || !isAlive(head) || wordAt(head, OBJECT.length) > MAX_TABLE_BYTES) return undefined;
  return memory.read(address + OBJECT.bytesContent, wordAt(head, OBJECT.length));
}
