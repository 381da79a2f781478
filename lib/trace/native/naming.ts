import { basename } from 'node:path';
import { describeError } from '../../diag/errors.ts';
import { monotonicMs } from '../../sys/clock.ts';
import { groupBy } from '../../text/collections.ts';
import { clip } from '../../text/printable.ts';
import type { Frame } from '../observation.ts';
import { attempt, type Location, type Module } from './address-space.ts';
import { originOfGo, originOfNative } from './origins.ts';
import { readSourceLines, type SourceLine } from './source-lines.ts';
import { findSymbols } from './symbols.ts';

const MAX_NAME_LENGTH = 300;

export interface Names {
  framesAt(location: Location): Frame[];
  notes: string[];
  withoutLines: string[];
}

/** Gives each location its line, or failing that its function, or at least its module and offset. */
export function nameLocations(locations: Location[], dueMs: number): Names {
  const named = new Map<Module, Map<number, Frame[]>>();
  const notes: string[] = [];
  const withoutLines: string[] = [];
  for (const [module, members] of groupBy(locations, ({ module }) => module)) {
    const frames = nameInModule(module, [...new Set(members.map(({ address }) => address))], dueMs);
    named.set(module, frames);
    const own = [...frames.values()].flat().filter(({ origin }) => origin === 'application');
    if (module.problem) notes.push(`${basename(module.path)} could not be read in full: ${module.problem}`);
    else if (own.length > 0 && !own.some(({ line }) => line)) withoutLines.push(module.path);
  }
  return { framesAt: ({ module, address }) => named.get(module)?.get(address) ?? [], notes, withoutLines };
}

function nameInModule(module: Module, addresses: number[], dueMs: number): Map<number, Frame[]> {
  const { file, path, go } = module;
  const named = new Map<number, Frame[]>();
  for (const offset of go ? addresses : []) {
    const calls = attempt(module, () => go?.framesAt(offset)) ?? [];
    const frames = calls.map((call) => ({
      ...call,
      module: path,
      offset,
      origin: originOfGo(call.function, call.file),
    }));
    if (frames.length > 0) named.set(offset, frames);
  }

  const rest = addresses.filter((address) => !named.has(address));
  if (rest.length === 0) return named;
  const symbols = file && attempt(module, () => findSymbols(file.elf, rest));
  const lines = linesIn(module, rest, dueMs);
  const hasLines = [...lines.values()].flat().some(({ line }) => line);
  for (const offset of rest) {
    const frames = callsAt(lines.get(offset) ?? [], symbols?.get(offset)).map((call): Frame => {
      const frame = { ...call, function: call.function && clip(call.function, MAX_NAME_LENGTH), module: path, offset };
      const origin = originOfNative(frame);
      // In a program that has lines, code without them was linked in from a static library.
      return { ...frame, origin: origin === 'application' && hasLines && !call.line ? 'library' : origin };
    });
    named.set(offset, frames);
  }
  return named;
}

function linesIn(module: Module, addresses: number[], dueMs: number): Map<number, SourceLine[]> {
  // The C library's lines help nobody, and are slow to load.
  if (!module.file || originOfNative({ module: module.path }) === 'runtime') return new Map();
  try {
    // Large debug information takes long to read, and offsets on time are better than lines too late.
    return readSourceLines(module.file.fd, addresses, (dueMs - monotonicMs()) / 2);
  } catch (error) {
    if (module.file.elf.has('.debug_line')) module.problem ??= describeError(error);
    return new Map();
  }
}

/** Without a line, addr2line gives the nearest name that it has. That is right only where our symbol says so. */
function callsAt(lines: SourceLine[], symbol: string | undefined): SourceLine[] {
  if (lines.some(({ line }) => line)) return lines;
  return [{ function: symbol && (lines[0]?.function ?? symbol), file: undefined, line: undefined }];
}
