import { errorCode } from '../../diag/errors.ts';
import { Descriptor } from './descriptor.ts';
import { libcFunction, viewMemory } from './libc.ts';

const syscall = libcFunction('long syscall(long number, long command, void *attributes, long size)');
const mmap = libcFunction('long mmap(long address, size_t bytes, int protection, int flags, int fd, long offset)');
const setrlimit = libcFunction('int setrlimit(int resource, void *limits)');

const BPF = process.arch === 'x64' ? 321 : 280;
// include/uapi/linux/bpf.h
const COMMAND = { createMap: 0, lookUp: 1, update: 2, nextKey: 4, loadProgram: 5, openRawTracepoint: 17 };
const MAP_TYPES = { hash: 1, array: 2, perCpuArray: 6, lruHash: 9 };
const PROGRAM_TYPES = { uprobe: 2, rawTracepoint: 17 };
/** The helpers that read memory are refused to a program whose licence does not admit the GPL. */
const LICENCE = 'Dual MIT/GPL';
export const INSTRUCTION_BYTES = 8;

const RLIMIT_MEMLOCK = 8;
const [READ_AND_WRITE, PRIVATE_AND_ANONYMOUS] = [3, 0x22];
const SLOT_BYTES = 128 << 10;
let slots: { address: number; bytes: Buffer } | undefined;

export interface MapShape {
  type: keyof typeof MAP_TYPES;
  keyBytes: number;
  valueBytes: number;
  entries: number;
}

/** Maps, programs and attachments all last only while their descriptors do, so nothing outlives this process. */
export class BpfMap extends Descriptor {
  readonly #shape: MapShape;

  constructor(shape: MapShape) {
    const { type, keyBytes, valueBytes, entries } = shape;
    super(call(COMMAND.createMap, [pair(MAP_TYPES[type], keyBytes), pair(valueBytes, entries)]), 'eBPF map');
    this.#shape = shape;
  }

  get(key: Buffer): Buffer | undefined {
    return this.#fetch(COMMAND.lookUp, key, this.#shape.valueBytes);
  }

  set(key: Buffer, value: Buffer): void {
    call(COMMAND.update, [this.fd, pin(0, key), pin(1, value)]);
  }

  /** The kernel starts over when the key at hand is deleted, so a key may come twice, and the walk is bounded. */
  *keys(): Generator<Buffer> {
    let key: Buffer | undefined;
    for (let step = 0; step < 4 * this.#shape.entries; step++) {
      key = this.#fetch(COMMAND.nextKey, key, this.#shape.keyBytes);
      if (!key) return;
      yield key;
    }
  }

  #fetch(command: number, key: Buffer | undefined, bytes: number): Buffer | undefined {
    try {
      call(command, [this.fd, key ? pin(0, key) : 0, slot(1).address]);
      return Buffer.from(slot(1).bytes.subarray(0, bytes));
    } catch (error) {
      if (errorCode(error) === 'ENOENT') return undefined;
      throw error;
    }
  }
}

export function loadProgram(type: keyof typeof PROGRAM_TYPES, instructions: Buffer): Descriptor {
  const typeAndCount = pair(PROGRAM_TYPES[type], instructions.length / INSTRUCTION_BYTES);
  return new Descriptor(
    call(COMMAND.loadProgram, [typeAndCount, pin(0, instructions), pinText(LICENCE)]),
    'eBPF program',
  );
}

export function attachToRawTracepoint(program: Descriptor, name: string): Descriptor {
  return new Descriptor(call(COMMAND.openRawTracepoint, [pinText(name), program.fd]), 'raw tracepoint');
}

/** Before Linux 5.11, maps count as locked memory. */
export function allowLockedMemory(): void {
  try {
    setrlimit(RLIMIT_MEMLOCK, Buffer.alloc(16, 0xff));
  } catch {
    // The limit may be high enough, or not apply.
  }
}

/** The address of a copy for the kernel to read, which holds until the next call into this file. */
export function pinText(text: string): number {
  return pin(1, Buffer.from(`${text}\0`));
}

/** `union bpf_attr`, as 64-bit words. */
function call(command: number, words: (number | bigint)[]): number {
  const attributes = BigUint64Array.from(words, BigInt);
  return syscall(BPF, command, attributes, attributes.byteLength);
}

function pair(low: number, high: number): bigint {
  return BigInt(low) | (BigInt(high) << 32n);
}

function pin(index: 0 | 1, content: Buffer): number {
  const { address, bytes } = slot(index);
  bytes.set(content);
  return address;
}

/** Attributes hold pointers, and a Buffer's own address is not known. So what they point to goes through this memory. */
function slot(index: 0 | 1): { address: number; bytes: Buffer } {
  if (!slots) {
    const address = mmap(0, 2 * SLOT_BYTES, READ_AND_WRITE, PRIVATE_AND_ANONYMOUS, -1, 0);
    slots = { address, bytes: viewMemory(address, 2 * SLOT_BYTES) };
  }
  const start = index * SLOT_BYTES;
  return { address: slots.address + start, bytes: slots.bytes.subarray(start, start + SLOT_BYTES) };
}
