import { closeSync, constants, fstatSync, openSync, readSync } from 'node:fs';
import { describeError, Failure } from '../../diag/errors.ts';
import { type CodeMapping, readCodeMappings } from '../../proc/maps.ts';
import { monotonicMs } from '../../sys/clock.ts';
import { ARM64, HOST } from './architecture.ts';
import type { FrameRule } from './call-frame-program.ts';
import { lastAtMost } from './cursor.ts';
import { UnwindTable } from './eh-frame.ts';
import { ElfFile } from './elf.ts';
import { GoTable } from './go-table.ts';
import { findExport } from './symbols.ts';
import type { CodeMap } from './unwind.ts';

const REMAP_MS = 1000;
const MAX_CACHED_RULES = 100_000;
const O_PATH = 0o10000000;

/** A program or library that the target has loaded. */
export interface Module {
  path: string;
  /** Absent if it could not be read, and `problem` says why. */
  file?: { fd: number; elf: ElfFile };
  table?: UnwindTable;
  go?: GoTable;
  problem?: string;
}

/** `address` is the linker's, as tools such as addr2line take it. */
export interface Location {
  module: Module;
  address: number;
}

/** The target's code, read from its files and never from its memory. */
export class AddressSpace implements CodeMap {
  readonly #pid: number;
  readonly #unwinds: boolean;
  readonly #modules = new Map<string, Module>();
  readonly #rules = new Map<number, FrameRule | undefined>();
  #mappings: CodeMapping[] = [];
  #mappedMs = Number.NEGATIVE_INFINITY;

  /** Unwind tables are slow to read, and looking up symbols needs none. */
  constructor(pid: number, { unwinds = true } = {}) {
    this.#unwinds = unwinds;
    this.#pid = pid;
    this.#remap();
  }

  /** Reads a module now, so that its first sample does not hold up the others. */
  preload(isWanted: (path: string) => boolean): Module[] {
    return this.#mappings.filter(({ path }) => isWanted(path)).map((mapping) => this.#moduleOf(mapping));
  }

  /** Where an exported symbol is in the target's memory. The lowest module that has it wins, as a program does. */
  findExport(isModule: (path: string) => boolean, name: string, options?: { isPrefix: boolean }): number | undefined {
    for (const mapping of this.#mappings.filter(({ path }) => isModule(path))) {
      const elf = this.#moduleOf(mapping).file?.elf;
      const address = elf && findExport(elf, name, options);
      const linked = elf?.codeAddressAt(mapping.fileOffset);
      if (address !== undefined && linked !== undefined) return mapping.start - linked + address;
    }
    return undefined;
  }

  isCode(address: number): boolean {
    // It may be in a library that was loaded since.
    if (!this.#mappingAt(address) && address > 0 && monotonicMs() - this.#mappedMs > REMAP_MS) this.#remap();
    return this.#mappingAt(address) !== undefined;
  }

  ruleFor(address: number): FrameRule | undefined {
    if (this.#rules.has(address)) return this.#rules.get(address);
    if (this.#rules.size >= MAX_CACHED_RULES) this.#rules.clear();
    const location = this.locate(address);
    const rule = location && attempt(location.module, () => ruleAt(location));
    this.#rules.set(address, rule);
    return rule;
  }

  locate(address: number): Location | undefined {
    const mapping = this.#mappingAt(address);
    if (!mapping) return undefined;
    const module = this.#moduleOf(mapping);
    const fileOffset = address - mapping.start + mapping.fileOffset;
    return { module, address: module.file?.elf.addressAt(fileOffset) ?? fileOffset };
  }

  /** Where a place in a module's file is in the target's memory. */
  mappedAt(module: Module, fileOffset: number): number | undefined {
    const holds = (one: CodeMapping) =>
      fileOffset >= one.fileOffset && fileOffset < one.fileOffset + one.end - one.start;
    const mapping = this.#mappings.find((one) => one.path === module.path && holds(one));
    return mapping && mapping.start + fileOffset - mapping.fileOffset;
  }

  close(): void {
    for (const { file } of this.#modules.values()) if (file) closeSync(file.fd);
  }

  #remap(): void {
    this.#mappings = readCodeMappings(this.#pid);
    this.#mappedMs = monotonicMs();
    this.#rules.clear();
  }

  #mappingAt(address: number): CodeMapping | undefined {
    const mappings = this.#mappings;
    const mapping = mappings[lastAtMost(mappings.length, (at) => mappings[at]?.start ?? 0, address)];
    return mapping && address < mapping.end ? mapping : undefined;
  }

  #moduleOf(mapping: CodeMapping): Module {
    const key = `${mapping.isDeleted} ${mapping.path}`;
    const known = this.#modules.get(key);
    if (known) return known;
    const module: Module = { path: mapping.path };
    this.#modules.set(key, module);
    attempt(module, () => {
      module.file = openElf(this.#pid, mapping);
      const section = this.#unwinds ? module.file.elf.section('.eh_frame') : undefined;
      module.table = section && new UnwindTable(section);
    });
    const { file } = module;
    if (file && this.#unwinds) module.go = attempt(module, () => GoTable.of(file.elf));
    return module;
  }
}

function ruleAt({ module, address }: Location): FrameRule | undefined {
  // On arm64, Go saves its frame pointer below the stack pointer, where a sample has no copy.
  return (HOST === ARM64 ? module.go?.ruleFor(address) : undefined) ?? module.table?.ruleFor(address);
}

/** One unreadable module costs its own frames, and not the trace. */
export function attempt<Value>(module: Module, read: () => Value): Value | undefined {
  try {
    return read();
  } catch (error) {
    module.problem ??= describeError(error);
    return undefined;
  }
}

/** The very file that is mapped, even if an upgrade has replaced it or it lies in a container. */
function openElf(pid: number, { start, end }: CodeMapping): NonNullable<Module['file']> {
  // Merely opening a device can set it off, so see first what it is.
  const handle = openSync(`/proc/${pid}/map_files/${start.toString(16)}-${end.toString(16)}`, O_PATH);
  try {
    const stats = fstatSync(handle);
    if (!stats.isFile()) throw new Failure('it is not a file');
    const fd = openSync(`/proc/self/fd/${handle}`, constants.O_RDONLY);
    const read = (offset: number, length: number) => {
      const bytes = Buffer.alloc(length);
      readSync(fd, bytes, 0, length, offset);
      return bytes;
    };
    return { fd, elf: new ElfFile({ size: stats.size, read }) };
  } finally {
    closeSync(handle);
  }
}
