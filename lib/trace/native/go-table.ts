import { Failure } from '../../diag/errors.ts';
import type { FrameRule } from './call-frame-program.ts';
import { Cursor, lastAtMost, parsing, wordAt } from './cursor.ts';
import type { ElfFile, Section } from './elf.ts';

const SECTION_NAMES = ['.gopclntab', '.data.rel.ro.gopclntab'];
/** After the table's first byte: the rest of its magic number, and padding. */
const SIGNATURE = Buffer.from([0xff, 0xff, 0xff, 0, 0]);
/** The header's byte that gives the unit of code: 1 on x86-64, and 4 on arm64. */
const QUANTUM = 6;
const MAX_INLINE_DEPTH = 32;
const MAX_STEPS = 1 << 20;
const INLINE_INDEX_TABLE = 2;
const INLINE_TREE_DATA = 3;
const ABSENT = 0xffffffff;

/** The layouts of Go's runtime/symtab.go, by the table's first word. */
const LAYOUTS: Record<number, { functionBytes: number; callBytes: number; callName: number; callParent: number }> = {
  4294967280: { functionBytes: 40, callBytes: 20, callName: 12, callParent: 16 }, // Go 1.18 and 1.19
  4294967281: { functionBytes: 44, callBytes: 16, callName: 4, callParent: 8 }, // from Go 1.20
};
/** Offsets in a function's record. */
const FUNCTION = { name: 4, frameSizes: 16, files: 20, lines: 24, tableCount: 28, unit: 32 };
/** In `moduledata`, counted in words. Releases keep moving the base of the functions' data, so that is searched for. */
const MODULE = { text: 22, firstCandidate: 38, words: 48 };

export interface GoFrame {
  function: string;
  file: string;
  line: number;
}

/** The line table that every Go program carries for its own stack traces, stripped or not. */
export class GoTable {
  readonly #elf: ElfFile;
  readonly #bytes: Buffer;
  readonly #layout: (typeof LAYOUTS)[number];
  readonly #count: number;
  readonly #starts: Record<'names' | 'units' | 'files' | 'values' | 'functions', number>;
  readonly #textAddress: number;
  readonly #dataAddress: number | undefined;

  /** Undefined for a program that is not Go. */
  static of(elf: ElfFile): GoTable | undefined {
    return parsing("Go's line table", () => {
      const name = SECTION_NAMES.find((one) => elf.has(one));
      const section = name ? elf.section(name) : findMergedTable(elf);
      return section && new GoTable(elf, section);
    });
  }

  private constructor(elf: ElfFile, { address, bytes }: Section) {
    const layout = LAYOUTS[bytes.readUInt32LE(0)];
    if (!layout) throw new Failure("Go's line table is in a form that resreap does not know; Go 1.18 is the oldest");
    const word = (index: number) => wordAt(bytes, 8 * index);
    this.#elf = elf;
    this.#bytes = bytes;
    this.#layout = layout;
    this.#count = Math.min(word(1), Math.floor(bytes.length / 8));
    this.#starts = { names: word(4), units: word(5), files: word(6), values: word(7), functions: word(8) };
    const module = findModule(readModuleData(elf), { address, bytes });
    this.#textAddress = module[MODULE.text] ?? word(3);
    // Every line would be another's.
    if (this.#textAddress === 0) throw new Failure("Go's line table does not say where its code starts");
    this.#dataAddress = module.slice(MODULE.firstCandidate).find((candidate) => this.#holdsInlineTrees(candidate));
  }

  /** The calls under way at an address, inlined ones first. Empty if it is not in Go code. */
  framesAt(address: number): GoFrame[] {
    return parsing("Go's line table", () => {
      const offset = address - this.#textAddress;
      const index = this.#indexAt(offset);
      if (index === undefined) return [];
      const record = this.#recordOf(index);
      const frames: GoFrame[] = [];
      let distance = offset - this.#entryOf(index);
      while (frames.length < MAX_INLINE_DEPTH) {
        const call = this.#inlinedCall(record, distance, this.#dataAddress);
        const name = call?.name ?? this.#u32(record + FUNCTION.name);
        frames.push({ function: this.#text(this.#starts.names + name), ...this.#position(record, distance) });
        if (!call) break;
        distance = call.parentDistance;
      }
      return frames;
    });
  }

  /** For arm64, where a function that has a frame keeps its return address at the bottom of it. */
  ruleFor(address: number): FrameRule | undefined {
    return parsing("Go's line table", () => {
      const offset = address - this.#textAddress;
      const index = this.#indexAt(offset);
      if (index === undefined) return undefined;
      const sizes = this.#u32(this.#recordOf(index) + FUNCTION.frameSizes);
      const size = this.#valueAt(sizes, offset - this.#entryOf(index));
      if (size < 0) return undefined;
      return { base: 'sp', offset: size, returnAddress: size > 0 ? -size : 'unchanged', bp: 'unknown' };
    });
  }

  /** Where the function of that name starts. */
  addressOf(name: string): number | undefined {
    return parsing("Go's line table", () => {
      const { names } = this.#starts;
      const nameAt = this.#bytes.indexOf(`\0${name}\0`, names) + 1 - names;
      for (let index = 0; nameAt > 0 && index < this.#count; index++) {
        if (this.#u32(this.#recordOf(index) + FUNCTION.name) === nameAt)
          return this.#textAddress + this.#entryOf(index);
      }
      return undefined;
    });
  }

  #indexAt(offset: number): number | undefined {
    const index = lastAtMost(this.#count + 1, (at) => this.#entryOf(at), offset);
    return index >= 0 && index < this.#count ? index : undefined;
  }

  #position(record: number, distance: number): Omit<GoFrame, 'function'> {
    const fileIndex = this.#u32(record + FUNCTION.unit) + this.#valueAt(this.#u32(record + FUNCTION.files), distance);
    return {
      file: this.#text(this.#starts.files + this.#u32(this.#starts.units + 4 * fileIndex)),
      line: this.#valueAt(this.#u32(record + FUNCTION.lines), distance),
    };
  }

  #inlinedCall(record: number, distance: number, dataAddress: number | undefined) {
    const tree = this.#treeOf(record);
    if (dataAddress === undefined || tree === ABSENT) return undefined;
    const index = this.#valueAt(this.#u32(record + this.#layout.functionBytes + 4 * INLINE_INDEX_TABLE), distance);
    return index < 0 ? undefined : this.#readCall(dataAddress + tree, index);
  }

  #treeOf(record: number): number {
    const { functionBytes } = this.#layout;
    const tables = this.#u32(record + FUNCTION.tableCount);
    const dataCount = this.#bytes.readUInt8(record + functionBytes - 1);
    if (tables <= INLINE_INDEX_TABLE || dataCount <= INLINE_TREE_DATA) return ABSENT;
    return this.#u32(record + functionBytes + 4 * (tables + INLINE_TREE_DATA));
  }

  #readCall(treeAddress: number, index: number) {
    const { callBytes, callName, callParent } = this.#layout;
    const call = this.#elf.readAt(treeAddress + index * callBytes, callBytes);
    return { name: call.readUInt32LE(callName), parentDistance: call.readUInt32LE(callParent) };
  }

  /** With the right base, each tree's first call has a name that starts where one does, and a caller in the function. */
  #holdsInlineTrees(dataAddress: number): boolean {
    let checked = 0;
    try {
      for (let index = 0; index < Math.min(this.#count, 2000) && checked < 50; index++) {
        const tree = this.#treeOf(this.#recordOf(index));
        if (tree === ABSENT) continue;
        const { name, parentDistance } = this.#readCall(dataAddress + tree, 0);
        const startsName = name === 0 || this.#bytes[this.#starts.names + name - 1] === 0;
        if (!startsName || parentDistance >= this.#entryOf(index + 1) - this.#entryOf(index)) return false;
        if (name > 0) checked++;
      }
    } catch {
      return false;
    }
    return checked > 0;
  }

  /** A table is pairs of a change in the value, zigzag coded, and the length of code for which that holds. */
  #valueAt(table: number, distance: number): number {
    if (table === 0) return -1;
    const cursor = new Cursor(this.#bytes, this.#starts.values + table);
    for (let step = 0, value = -1, end = 0; step < MAX_STEPS; step++) {
      const change = cursor.varint();
      if (change === 0 && step > 0) break;
      value += change % 2 ? -(change + 1) / 2 : change / 2;
      end += cursor.varint() * this.#bytes.readUInt8(QUANTUM);
      if (distance < end) return value;
    }
    return -1;
  }

  #entryOf(index: number): number {
    return this.#u32(this.#starts.functions + 8 * index);
  }

  #recordOf(index: number): number {
    return this.#starts.functions + this.#u32(this.#starts.functions + 8 * index + 4);
  }

  #u32(offset: number): number {
    return this.#bytes.readUInt32LE(offset);
  }

  #text(offset: number): string {
    return new Cursor(this.#bytes, offset).text();
  }
}

/** The system's linker, which any C in the program calls for, merges the table of a PIE into other data. */
function findMergedTable(elf: ElfFile): Section | undefined {
  const merged = elf.has('.noptrdata') ? elf.section('.data.rel.ro') : undefined;
  if (!merged) return undefined;
  const data = readModuleData(elf);
  for (let at = merged.bytes.indexOf(SIGNATURE, 1); at > 0; at = merged.bytes.indexOf(SIGNATURE, at + 1)) {
    const table = { address: merged.address + at - 1, bytes: merged.bytes.subarray(at - 1) };
    const hasHeader = table.bytes.length > 8 * MODULE.words && LAYOUTS[table.bytes.readUInt32LE(0)];
    if (hasHeader && findModule(data, table).length > 0) return table;
  }
  return undefined;
}

function readModuleData(elf: ElfFile): Buffer {
  return elf.relocatedSection(elf.has('.go.module') ? '.go.module' : '.noptrdata')?.bytes ?? Buffer.alloc(0);
}

/** The words of `moduledata`, which has no symbol in a stripped program but starts with two known addresses. */
function findModule(data: Buffer, { address: tableAddress, bytes }: Section): number[] {
  const namesAddress = tableAddress + wordAt(bytes, 8 * 4);
  for (let at = 0; at + 8 * MODULE.words <= data.length; at += 8) {
    if (wordAt(data, at) !== tableAddress || wordAt(data, at + 8) !== namesAddress) continue;
    return Array.from({ length: MODULE.words }, (_, index) => wordAt(data, at + 8 * index));
  }
  return [];
}
