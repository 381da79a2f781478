import { basename } from 'node:path';
import { Failure } from '../../diag/errors.ts';
import { readCodeMappings } from '../../proc/maps.ts';
import { readProcLink } from '../../proc/procfs.ts';
import { DELETED } from '../descriptors/pinned-space.ts';
import { AddressSpace } from '../native/address-space.ts';
import type { Memory } from '../native/memory.ts';
import { DEBUG_OFFSETS_BYTES, LAYOUTS, type Layout, withDebugOffsets } from './layout.ts';

const LIBRARY = /\/libpython\d\.\d[^/]*$/;
/** Builds whose objects are laid out differently, by a symbol that only they export. */
const ODD_BUILDS = { _Py_RefTotal: 'debug', _Py_ForgetReference: 'debug', _Py_MergeZeroLocalRefcount: 'free-threaded' };
/** In PY_VERSION_HEX. Layouts still change between the betas of a release. */
const FINAL_RELEASE = 0xf;
/** `mov offset(%rip), %rax`, perhaps after `endbr64`, and then `ret`. */
const LOADS_VARIABLE = /^((?:f30f1efa)?488b05)(.{8})c3/;

/** A CPython in a running process. */
export interface Interpreter {
  layout: Layout;
  /** The addresses of the pointer to the first interpreter state, and of two types. */
  interpreters: number;
  codeType: number;
  stringType: number;
}

type SymbolFinder = (name: string) => number | undefined;

/** Throws for a version or build whose offsets are not known. */
export function findInterpreter(pid: number, memory: Memory): Interpreter {
  const program = readProcLink(`${pid}/exe`).replace(DELETED, '');
  const libraries = readCodeMappings(pid).flatMap(({ path }) => (LIBRARY.test(path) ? path : []));
  const files = [...new Set(libraries), program];
  if (files.length > 2) throw new Failure('it has loaded more than one Python');
  const space = new AddressSpace(pid, { unwinds: false });
  try {
    const symbol: SymbolFinder = (wanted) => space.findExport((path) => files.includes(path), wanted);
    const odd = Object.entries(ODD_BUILDS).find(([name]) => symbol(name));
    if (odd) throw new Failure(`it is a ${odd[1]} build`);
    return describe(readMinorVersion(symbol, memory, files), symbol, memory);
  } finally {
    space.close();
  }
}

/** `Py_Version` came with 3.11. Before that, only the file's name tells. */
function readMinorVersion(symbol: SymbolFinder, memory: Memory, [file = '']: string[]): number {
  const address = symbol('Py_Version');
  const hex = address && memory.word(address);
  if (hex && ((hex >> 4) & 0xf) !== FINAL_RELEASE) throw new Failure('it is a pre-release');
  const [, major, minor] = hex ? [0, hex >> 24, (hex >> 16) & 0xff] : (/python(\d)\.(\d+)/.exec(basename(file)) ?? []);
  if (Number(major) === 3 && LAYOUTS[Number(minor)]) return Number(minor);
  throw new Failure(`its version is ${major ? `${major}.${minor}` : 'unknown'}, and resreap reads CPython 3.6 to 3.13`);
}

function describe(minor: number, symbol: SymbolFinder, memory: Memory): Interpreter {
  const unknown = new Failure(`its build of 3.${minor} is not laid out as resreap expects`);
  const runtime = minor === 6 ? variableLoadedBy(symbol('PyInterpreterState_Head'), memory) : symbol('_PyRuntime');
  const [codeType, stringType] = [symbol('PyCode_Type'), symbol('PyUnicode_Type')];
  const usual = LAYOUTS[minor];
  if (!runtime || !codeType || !stringType || !usual) throw unknown;
  const table = minor >= 13 ? memory.read(runtime, DEBUG_OFFSETS_BYTES) : undefined;
  const layout = minor >= 13 ? table && withDebugOffsets(usual, table) : usual;
  if (!layout) throw unknown;
  const interpreters = runtime + layout.firstInterpreter;
  // The first thread may end while it is read, so one miss proves nothing.
  if (![1, 2, 3].some(() => leadsToThread(interpreters, layout, memory))) throw unknown;
  return { layout, interpreters, codeType, stringType };
}

/** With the right offsets, an interpreter's first thread points back at it. */
function leadsToThread(interpreters: number, layout: Layout, memory: Memory): boolean {
  const interpreter = memory.word(interpreters);
  const thread = interpreter && memory.word(interpreter + layout.interpreter.threads);
  return Boolean(thread && memory.word(thread + layout.thread.interpreter) === interpreter);
}

/** 3.6 does not export its list of interpreters, but only a function that returns it. */
function variableLoadedBy(address: number | undefined, memory: Memory): number | undefined {
  const [, opcode, offset] = LOADS_VARIABLE.exec((address && memory.read(address, 12)?.toString('hex')) || '') ?? [];
  if (!address || !opcode || !offset) return undefined;
  return address + (opcode.length + offset.length) / 2 + Buffer.from(offset, 'hex').readInt32LE(0);
}
