import { Failure } from '../../diag/errors.ts';
import { formatSize } from '../../text/size.ts';
import { HOST } from './architecture.ts';
import { Cursor, parsing, wordAt } from './cursor.ts';

export const MAX_SECTION_BYTES = 256 << 20;
const MAX_HEADERS = 4096;
/** Then: 64 bits, little-endian. */
const MAGIC = Buffer.from([0x7f, 0x45, 0x4c, 0x46, 2, 1]);
const PT_LOAD = 1;
const PF_X = 1;
const SHT_NOBITS = 8;
const [HEADER_BYTES, SEGMENT_BYTES, SECTION_BYTES, RELOCATION_BYTES] = [64, 56, 64, 24];
/** R_X86_64_RELATIVE and R_AARCH64_RELATIVE */
const RELATIVE = [8, 1027];

export interface ByteSource {
  size: number;
  read(offset: number, length: number): Buffer;
}

/** Bytes of the file, and the address that the linker gave them. */
interface Span {
  address: number;
  fileOffset: number;
  size: number;
}

export interface Section {
  address: number;
  bytes: Buffer;
}

/** A 64-bit program or library. Only what is asked for is read. */
export class ElfFile {
  readonly #source: ByteSource;
  readonly #segments: (Span & { isCode: boolean })[] = [];
  readonly #sections = new Map<string, Span>();

  constructor(source: ByteSource, machine = HOST.elfMachine) {
    this.#source = source;
    parsing('the ELF file', () => {
      const header = this.#read(0, HEADER_BYTES);
      if (!header.subarray(0, MAGIC.length).equals(MAGIC) || header.readUInt16LE(18) !== machine) {
        throw new Failure(`it is not an ${HOST.name} program`);
      }
      for (const row of this.#rows(wordAt(header, 32), header.readUInt16LE(56), SEGMENT_BYTES)) {
        const span = { fileOffset: wordAt(row, 8), address: wordAt(row, 16), size: wordAt(row, 32) };
        if (row.readUInt32LE(0) === PT_LOAD)
          this.#segments.push({ ...span, isCode: (row.readUInt32LE(4) & PF_X) !== 0 });
      }
      this.#readSections(
        this.#rows(wordAt(header, 40), header.readUInt16LE(60), SECTION_BYTES),
        header.readUInt16LE(62),
      );
    });
  }

  /** The linker's address for a place in the file. */
  addressAt(offset: number): number | undefined {
    const segment = this.#segments.find(({ fileOffset, size }) => offset >= fileOffset && offset < fileOffset + size);
    return segment && segment.address + offset - segment.fileOffset;
  }

  /** The same for the start of a mapping of code, which may lie in the page that it shares with the segment before. */
  codeAddressAt(offset: number): number | undefined {
    const segment = this.#segments.find(({ fileOffset, size, isCode }) => isCode && offset < fileOffset + size);
    return segment && segment.address + offset - segment.fileOffset;
  }

  /** The place in the file for one of the linker's addresses. */
  offsetOf(wanted: number): number | undefined {
    const segment = this.#segments.find(({ address, size }) => wanted >= address && wanted < address + size);
    return segment && segment.fileOffset + wanted - segment.address;
  }

  readAt(wanted: number, length: number): Buffer {
    return parsing('the ELF file', () => {
      const segment = this.#segments.find(
        ({ address, size }) => wanted >= address && wanted + length <= address + size,
      );
      if (!segment) throw new RangeError('no segment holds that address');
      return this.#read(segment.fileOffset + wanted - segment.address, length);
    });
  }

  has(name: string): boolean {
    return this.#sections.has(name);
  }

  section(name: string): Section | undefined {
    const span = this.#sections.get(name);
    return span && { address: span.address, bytes: parsing(name, () => this.#read(span.fileOffset, span.size)) };
  }

  /** With its pointers filled in. Some linkers leave those of a position-independent program to the loader. */
  relocatedSection(name: string): Section | undefined {
    const section = this.section(name);
    const rows = (this.section('.rela.dyn') ?? this.section('.rela'))?.bytes ?? Buffer.alloc(0);
    for (let row = 0; section && row + RELOCATION_BYTES <= rows.length; row += RELOCATION_BYTES) {
      const at = wordAt(rows, row) - section.address;
      const isInside = at >= 0 && at + 8 <= section.bytes.length;
      if (isInside && RELATIVE.includes(rows.readUInt32LE(row + 8))) rows.copy(section.bytes, at, row + 16, row + 24);
    }
    return section;
  }

  #readSections(rows: Buffer[], namesIndex: number): void {
    const spanOf = (row: Buffer) => ({ address: wordAt(row, 16), fileOffset: wordAt(row, 24), size: wordAt(row, 32) });
    const namesRow = rows[namesIndex];
    if (!namesRow) return;
    const names = this.#read(spanOf(namesRow).fileOffset, spanOf(namesRow).size);
    for (const row of rows.filter((one) => one.readUInt32LE(4) !== SHT_NOBITS)) {
      this.#sections.set(new Cursor(names, row.readUInt32LE(0)).text(), spanOf(row));
    }
  }

  #rows(offset: number, count: number, rowBytes: number): Buffer[] {
    if (count > MAX_HEADERS) throw new Failure(`the ELF file has more than ${MAX_HEADERS} headers`);
    const table = this.#read(offset, count * rowBytes);
    return Array.from({ length: count }, (_, at) => table.subarray(at * rowBytes, (at + 1) * rowBytes));
  }

  #read(offset: number, length: number): Buffer {
    if (offset + length > this.#source.size) throw new RangeError('past the end of the file');
    if (length > MAX_SECTION_BYTES) throw new Failure(`a section is larger than ${formatSize(MAX_SECTION_BYTES)}`);
    return this.#source.read(offset, length);
  }
}
