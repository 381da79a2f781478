// The other half of agent/bpf/recorder.h, whose structures these lists of fields follow.
import { existsSync, readFileSync, statSync } from 'node:fs';
import { Failure } from '../../diag/errors.ts';
import { readDescriptor } from '../../proc/fd.ts';
import { ifVisible, isDenied, readProcFile } from '../../proc/procfs.ts';
import { readStatus } from '../../proc/status.ts';
import { allowLockedMemory, attachToRawTracepoint, BpfMap, loadProgram, type MapShape } from '../../sys/ffi/bpf.ts';
import type { Descriptor } from '../../sys/ffi/descriptor.ts';
import { wordAt } from '../native/cursor.ts';
import type { ElfFile } from '../native/elf.ts';
import { KernelTypes } from './btf.ts';
import { link, readBpfObject } from './object.ts';

const BTF = '/sys/kernel/btf/vmlinux';
const MAX_SYSCALLS = 512;
const MAX_STACKS = 4096;
const MAX_DESCRIPTORS = 50_000;
const FIRST = Buffer.alloc(4);
const NO_STACK = '0'.repeat(16);

export const ROLE = { opens: 1, opensPairAtDi: 2, opensPairAtR10: 3, mayDuplicate: 4, sends: 5, closes: 6 };
const KERNEL_OFFSETS = [
  ['task_struct', 'files'],
  ['files_struct', 'fdt'],
  ['fdtable', 'fd'],
  ['file', 'f_inode'],
  ['inode', 'i_ino'],
  ['inode', 'i_mode'],
  ['task_struct', 'thread'],
  ['thread_struct', 'fsbase'],
] as const;
const STACK = { released: 0, longestHoldNs: 8, successor: 16, depth: 24, frames: 32 };
const DESCRIPTOR = { inode: 0, opener: 8, openedNs: 16, user: 24, usedNs: 32, uses: 40, pool: 48, bytes: 56 };

/** What a runtime's program adds to the recorder. */
export interface BpfProgram {
  name: string;
  frameBytes: number;
  maxFrames: number;
  /** One of ROLE, by the number of the system call. */
  roles: Map<number, number>;
  maps: Record<string, MapShape>;
}

/** Stacks go by their hash. */
export interface KernelStack {
  released: number;
  longestHoldMs: number;
  successor: string | undefined;
  frames: Buffer[];
}

export interface KernelDescriptor {
  fd: number;
  link: string;
  opener: string | undefined;
  user: string | undefined;
  /** When it was opened or last used, on the monotonic clock. */
  activeMs: number;
  uses: number;
  /** The address of the pool that it was given back to, or 0. */
  pool: number;
}

export function stackBytes({ frameBytes, maxFrames }: Pick<BpfProgram, 'frameBytes' | 'maxFrames'>): number {
  return STACK.frames + frameBytes * maxFrames;
}

/** An eBPF program's record of one process's descriptors. The kernel keeps it, so no sample can be dropped on the way. */
export class BpfRecorder {
  readonly #pid: number;
  readonly #program: BpfProgram;
  readonly #object: ElfFile;
  readonly #maps = new Map<string, BpfMap>();
  readonly #owned: Descriptor[] = [];

  /** `prepare` fills the program's own maps, and attaches it. */
  static start(pid: number, program: BpfProgram, prepare: (recorder: BpfRecorder) => void): BpfRecorder {
    if (process.arch !== 'x64') throw new Failure('that is done only on x86-64');
    if (!existsSync(BTF)) throw new Failure('that needs a kernel with BTF');
    const recorder = new BpfRecorder(pid, program);
    try {
      recorder.#makeMaps();
      prepare(recorder);
      return recorder;
    } catch (error) {
      recorder.close();
      if (error instanceof Failure) throw error;
      const need = isDenied(error) ? 'root, and under systemd the drop-in of docs/tracing.md' : 'Linux 5.7';
      throw new Failure(`eBPF cannot be loaded, which needs ${need}`, error);
    }
  }

  private constructor(pid: number, program: BpfProgram) {
    this.#pid = pid;
    this.#program = program;
    this.#object = readBpfObject(program.name);
  }

  /** Sets the one value of an array. */
  configure(map: string, words: (number | bigint)[], rest = Buffer.alloc(0)): void {
    this.#map(map).set(FIRST, Buffer.concat([Buffer.from(BigUint64Array.from(words, BigInt).buffer), rest]));
  }

  load(type: Parameters<typeof loadProgram>[0], section: string): Descriptor {
    return this.own(loadProgram(type, link(this.#object, section, this.#maps)));
  }

  watchSyscalls(): void {
    this.own(attachToRawTracepoint(this.load('rawTracepoint', 'sys_exit'), 'sys_exit'));
  }

  /** It is closed with the recorder. */
  own<Owned extends Descriptor>(descriptor: Owned): Owned {
    this.#owned.push(descriptor);
    return descriptor;
  }

  /** Stacks and descriptors that there was no room for. */
  countLost(): number {
    return wordAt(this.#map('target_map').get(FIRST) ?? Buffer.alloc(8), 0);
  }

  listStacks(): string[] {
    return [...this.#map('stacks_map').keys()].map((key) => key.toString('hex'));
  }

  /** Stacks are never removed. */
  readStack(hash: string): KernelStack {
    const value = this.#map('stacks_map').get(Buffer.from(hash, 'hex')) ?? Buffer.alloc(STACK.frames);
    const { frameBytes } = this.#program;
    const frameAt = (_: unknown, at: number) => value.subarray(STACK.frames + at * frameBytes).subarray(0, frameBytes);
    return {
      released: wordAt(value, STACK.released),
      longestHoldMs: wordAt(value, STACK.longestHoldNs) / 1e6,
      successor: hashAt(value, STACK.successor),
      frames: Array.from({ length: wordAt(value, STACK.depth) }, frameAt),
    };
  }

  /** Call this while the program is still attached, or a number may be opened again unseen. */
  readDescriptors(): KernelDescriptor[] {
    const numbers = new Set([...this.#map('descriptors_map').keys()].map((key) => key.readUInt32LE(0)));
    return [...numbers].flatMap((fd) => this.#readDescriptor(fd) ?? []);
  }

  close(): void {
    for (const descriptor of this.#owned.splice(0).reverse()) descriptor.close();
  }

  #readDescriptor(fd: number): KernelDescriptor | undefined {
    const key = Buffer.from(Uint32Array.of(fd).buffer);
    const earlier = this.#map('descriptors_map').get(key);
    const link = readDescriptor(this.#pid, fd);
    const inode = link && readInode(this.#pid, fd, link);
    const value = this.#map('descriptors_map').get(key);
    if (!earlier || !link || !value) return undefined;
    const isSameOpening = wordAt(earlier, DESCRIPTOR.openedNs) === wordAt(value, DESCRIPTOR.openedNs);
    if (!isSameOpening || (inode && BigInt(inode) !== value.readBigUInt64LE(DESCRIPTOR.inode))) return undefined;
    return {
      fd,
      link,
      opener: hashAt(value, DESCRIPTOR.opener),
      user: hashAt(value, DESCRIPTOR.user),
      activeMs: Math.max(wordAt(value, DESCRIPTOR.openedNs), wordAt(value, DESCRIPTOR.usedNs)) / 1e6,
      uses: wordAt(value, DESCRIPTOR.uses),
      pool: wordAt(value, DESCRIPTOR.pool),
    };
  }

  #makeMaps(): void {
    const types = new KernelTypes(readFileSync(BTF));
    const offsets = KERNEL_OFFSETS.map(([struct, member]) => types.offsetOf(struct, member));
    const namespace = statSync(`/proc/${this.#pid}/ns/pid`);
    const target = [0, namespace.dev, namespace.ino, readStatus(this.#pid).innerPid, ...offsets];
    const roles = Buffer.alloc(MAX_SYSCALLS);
    for (const [number, role] of this.#program.roles) roles[number] = role;

    const shapes: Record<string, MapShape> = {
      target_map: { type: 'array', keyBytes: 4, valueBytes: 8 * target.length + MAX_SYSCALLS, entries: 1 },
      stacks_map: { type: 'hash', keyBytes: 8, valueBytes: stackBytes(this.#program), entries: MAX_STACKS },
      descriptors_map: { type: 'hash', keyBytes: 4, valueBytes: DESCRIPTOR.bytes, entries: MAX_DESCRIPTORS },
      ...this.#program.maps,
    };
    allowLockedMemory();
    for (const [name, shape] of Object.entries(shapes)) this.#maps.set(name, this.own(new BpfMap(shape)));
    this.configure('target_map', target, roles);
  }

  #map(name: string): BpfMap {
    const map = this.#maps.get(name);
    if (!map) throw new Failure(`there is no eBPF map ${name}`);
    return map;
  }
}

function hashAt(value: Buffer, at: number): string | undefined {
  const hash = value.toString('hex', at, at + 8);
  return hash === NO_STACK ? undefined : hash;
}

/** Without touching the file, whose mount may be dead. fdinfo has it from Linux 5.14. */
function readInode(pid: number, fd: number, link: string): string | undefined {
  const inLink = /^(?:socket|pipe):\[(\d+)\]$/.exec(link)?.[1];
  return inLink ?? /^ino:\s*(\d+)/m.exec(ifVisible(() => readProcFile(`${pid}/fdinfo/${fd}`)) ?? '')?.[1];
}
