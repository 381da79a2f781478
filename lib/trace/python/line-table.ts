// CPython's Objects/lnotab_notes.txt and Objects/locations.md describe these.
import type { Layout } from './layout.ts';

const NO_LINE = -128;
const FORM = { firstOneLine: 10, noColumns: 13, long: 14, none: 15 };

/** How many lines after a code object's first the instruction at this byte lies. Undefined if it has no line. */
export function lineStepAt(format: Layout['lineTable'], table: Buffer, offset: number): number | undefined {
  return { lnotab: inLnotab, ranges: inRanges, locations: inLocations }[format](table, offset);
}

/** To 3.9: pairs of how many bytes further on the line changes, and by how much. */
function inLnotab(table: Buffer, offset: number): number {
  let line = 0;
  for (let at = 0, start = 0; at + 1 < table.length; at += 2) {
    start += table.readUInt8(at);
    if (start > offset) break;
    line += table.readInt8(at + 1);
  }
  return line;
}

/** 3.10: pairs of a range's length and the change of line at its start. */
function inRanges(table: Buffer, offset: number): number | undefined {
  for (let at = 0, end = 0, line = 0; at + 1 < table.length; at += 2) {
    const step = table.readInt8(at + 1);
    if (step !== NO_LINE) line += step;
    end += table.readUInt8(at);
    if (offset < end) return step === NO_LINE ? undefined : line;
  }
  return undefined;
}

/** From 3.11: an entry starts at a byte with its top bit set, which holds its form and its count of instructions. */
function inLocations(table: Buffer, offset: number): number | undefined {
  let [end, line] = [0, 0];
  for (const [at, byte] of table.entries()) {
    if (byte < 0x80) continue;
    const form = (byte >> 3) & 0xf;
    if (form === FORM.noColumns || form === FORM.long) line += signedAt(table, at + 1);
    else if (form >= FORM.firstOneLine && form !== FORM.none) line += form - FORM.firstOneLine;
    end += 2 * ((byte & 7) + 1);
    if (offset < end) return form === FORM.none ? undefined : line;
  }
  return undefined;
}

/** Six bits a byte, the lowest first. The lowest bit of all is the sign. */
function signedAt(table: Buffer, start: number): number {
  let value = 0;
  for (const [index, byte] of table.subarray(start, start + 5).entries()) {
    value |= (byte & 0x3f) << (6 * index);
    if (!(byte & 0x40)) break;
  }
  return value & 1 ? -(value >> 1) : value >> 1;
}
