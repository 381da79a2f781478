import { readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { Failure } from '../../diag/errors.ts';
import { helperPath } from '../../sys/package.ts';
import { Cursor, wordAt } from '../native/cursor.ts';
import { ElfFile } from '../native/elf.ts';

const EM_BPF = 247;
const [RELOCATION_BYTES, SYMBOL_BYTES] = [16, 24];
/** As the source register of a 64-bit load, it makes the immediate a map's descriptor. */
const BPF_PSEUDO_MAP_FD = 1;

/** One of the programs in agent/bpf, as the build ships it. */
export function readBpfObject(name: string): ElfFile {
  const bytes = gunzipSync(readFileSync(join(dirname(helperPath('tracer')), `${name}.bpf.o.gz`)));
  return new ElfFile({ size: bytes.length, read: (at, length) => bytes.subarray(at, at + length) }, EM_BPF);
}

/** A section's instructions, with each `extern char` that they refer to replaced by the map of that name. */
export function link(object: ElfFile, section: string, maps: Map<string, { fd: number }>): Buffer {
  const bytesOf = (name: string) => object.section(name)?.bytes ?? Buffer.alloc(0);
  const instructions = Buffer.from(bytesOf(section));
  const relocations = bytesOf(`.rel${section}`);
  for (let row = 0; row < relocations.length; row += RELOCATION_BYTES) {
    const symbolAt = SYMBOL_BYTES * relocations.readUInt32LE(row + 12);
    const name = new Cursor(bytesOf('.strtab'), bytesOf('.symtab').readUInt32LE(symbolAt)).text();
    const map = maps.get(name);
    if (!map) throw new Failure(`the eBPF program needs the unknown map ${name}`);
    const at = wordAt(relocations, row);
    instructions.writeUInt8(instructions.readUInt8(at + 1) | (BPF_PSEUDO_MAP_FD << 4), at + 1);
    instructions.writeInt32LE(map.fd, at + 4);
  }
  return instructions;
}
