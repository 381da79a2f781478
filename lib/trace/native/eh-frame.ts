import { type Architecture, HOST } from './architecture.ts';
import { type CommonEntry, type FrameRule, ruleAt } from './call-frame-program.ts';
import { Cursor, lastAtMost, parsing } from './cursor.ts';
import type { Section } from './elf.ts';

const MAX_ENTRIES = 2_000_000;
const PC_RELATIVE = 0x10;
/** By the low half of a pointer's encoding. Negative for a signed one. */
const POINTER_BYTES: Record<number, number> = { 0: 8, 2: 2, 3: 4, 4: 8, 10: -2, 11: -4, 12: -8 };

interface FunctionEntry {
  start: number;
  end: number;
  common: CommonEntry;
  programStart: number;
  programEnd: number;
}

/** `.eh_frame`, which says for every instruction how to find its caller. Stripping keeps it, since exceptions need it. */
export class UnwindTable {
  readonly #section: Section;
  readonly #registers: Architecture['dwarf'];
  readonly #functions: FunctionEntry[] = [];

  constructor(section: Section, architecture = HOST) {
    this.#registers = architecture.dwarf;
    this.#section = section;
    parsing('.eh_frame', () => this.#index());
    this.#functions.sort((a, b) => a.start - b.start);
  }

  /** Undefined if the table has nothing on that address, or a rule that we cannot follow. */
  ruleFor(address: number): FrameRule | undefined {
    const functions = this.#functions;
    const entry = functions[lastAtMost(functions.length, (at) => functions[at]?.start ?? 0, address)];
    if (!entry || address >= entry.end) return undefined;
    const program = this.#section.bytes.subarray(entry.programStart, entry.programEnd);
    return parsing('.eh_frame', () => ruleAt(entry.common, program, address - entry.start));
  }

  #index(): void {
    const { bytes } = this.#section;
    const commons = new Map<number, CommonEntry>();
    for (let offset = 0, count = 0; offset + 8 <= bytes.length; count++) {
      if (count > MAX_ENTRIES) throw new RangeError('too many entries');
      const cursor = new Cursor(bytes, offset);
      const end = offset + 4 + cursor.unsigned(4);
      if (end === offset + 4) return;
      const distanceToCommon = cursor.unsigned(4);
      const common = commons.get(offset + 4 - distanceToCommon);
      if (distanceToCommon === 0) commons.set(offset, this.#readCommon(cursor, end));
      else if (common) this.#functions.push(this.#readFunction(cursor, common, end));
      offset = end;
    }
  }

  #readCommon(cursor: Cursor, end: number): CommonEntry {
    const version = cursor.unsigned(1);
    const augmentation = cursor.text();
    const codeUnit = cursor.varint();
    const dataUnit = cursor.varint({ isSigned: true });
    const returnRegister = version === 1 ? cursor.unsigned(1) : cursor.varint();
    const hasExtras = augmentation.startsWith('z');
    const extrasBytes = hasExtras ? cursor.varint() : 0;
    const program = this.#section.bytes.subarray(cursor.position + extrasBytes, end);
    let pointerEncoding = 0;
    for (const letter of hasExtras ? augmentation.slice(1, 8) : '') {
      if (letter === 'R') pointerEncoding = cursor.unsigned(1);
      else if (letter === 'L') cursor.unsigned(1);
      else if (letter === 'P') readPointer(cursor, cursor.unsigned(1));
    }
    return { codeUnit, dataUnit, registers: this.#registers, returnRegister, hasExtras, pointerEncoding, program };
  }

  #readFunction(cursor: Cursor, common: CommonEntry, programEnd: number): FunctionEntry {
    const base = common.pointerEncoding & PC_RELATIVE ? this.#section.address + cursor.position : 0;
    const start = base + readPointer(cursor, common.pointerEncoding);
    const end = start + readPointer(cursor, common.pointerEncoding);
    const extrasBytes = common.hasExtras ? cursor.varint() : 0;
    return { start, end, common, programStart: cursor.position + extrasBytes, programEnd };
  }
}

function readPointer(cursor: Cursor, encoding: number): number {
  const size = POINTER_BYTES[encoding & 0xf];
  if (size === undefined) return cursor.varint({ isSigned: (encoding & 0x8) !== 0 });
  return size < 0 ? cursor.signed(-size) : cursor.unsigned(size);
}
