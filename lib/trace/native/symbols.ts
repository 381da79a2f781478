import { Cursor, lastAtMost, parsing, wordAt } from './cursor.ts';
import type { ElfFile } from './elf.ts';

const SYMBOL_BYTES = 24;
const STT_FUNC = 2;
const SHN_UNDEF = 0;

/** The function that holds each address, where the file still names one. A nearby name is never given instead. */
export function findSymbols(elf: ElfFile, addresses: number[]): Map<number, string> {
  const isStripped = !elf.has('.symtab');
  const table = elf.section(isStripped ? '.dynsym' : '.symtab')?.bytes;
  const names = elf.section(isStripped ? '.dynstr' : '.strtab')?.bytes;
  const found = new Map<number, string>();
  if (!table || !names) return found;
  const wanted = addresses.toSorted((a, b) => a - b);
  return parsing('the symbol table', () => {
    for (let row = 0; row + SYMBOL_BYTES <= table.length; row += SYMBOL_BYTES) {
      if ((table.readUInt8(row + 4) & 0xf) !== STT_FUNC) continue;
      const start = wordAt(table, row + 8);
      const last = lastAtMost(wanted.length, (at) => wanted[at] ?? 0, start + wordAt(table, row + 16) - 1);
      for (let at = last; at >= 0 && (wanted[at] ?? 0) >= start && !found.has(wanted[at] ?? 0); at--) {
        found.set(wanted[at] ?? 0, new Cursor(names, table.readUInt32LE(row)).text());
      }
    }
    return found;
  });
}

/** The linker's address of a function or variable that the file exports. With `isPrefix`, its name only starts so. */
export function findExport(elf: ElfFile, name: string, { isPrefix = false } = {}): number | undefined {
  const table = elf.section('.dynsym')?.bytes;
  const names = elf.section('.dynstr')?.bytes;
  if (!table || !names) return undefined;
  const wanted = isPrefix ? name : `${name}\0`;
  const places = new Set<number>();
  for (let at = names.indexOf(wanted); at >= 0; at = names.indexOf(wanted, at + 1)) places.add(at);
  for (let row = 0; places.size > 0 && row + SYMBOL_BYTES <= table.length; row += SYMBOL_BYTES) {
    if (places.has(table.readUInt32LE(row)) && table.readUInt16LE(row + 6) !== SHN_UNDEF) return wordAt(table, row + 8);
  }
  return undefined;
}
