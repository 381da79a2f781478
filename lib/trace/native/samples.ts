import type { Tracepoint } from '../../sys/ffi/tracefs.ts';
import { wordAt } from './cursor.ts';
import type { ThreadState } from './unwind.ts';

/** A buffer of 8 KiB on the stack is common, and the callers lie beyond it. */
export const STACK_BYTES = 16 * 1024;
export const MAX_RECORD_BYTES = STACK_BYTES + 256;

const SOCKET = /^socket:/;
const ANONYMOUS = /^anon_inode:/;
const FILE = /^(\/|pipe:|\w+:\[\d+\]$)/;
const ANY = /^/;

interface Syscall {
  /** What the link of its descriptor can be. */
  link: RegExp;
  /** For one that makes two descriptors, the register that points to them. */
  pairAt?: 'di' | 'r10';
}

/** The system calls of x86-64 that make descriptors. */
export const SYSCALLS = new Map<number, Syscall>([
  [2, { link: FILE }], // open
  [22, { link: /^pipe:/, pairAt: 'di' }], // pipe
  [32, { link: ANY }], // dup
  [33, { link: ANY }], // dup2
  [41, { link: SOCKET }], // socket
  [43, { link: SOCKET }], // accept
  [53, { link: SOCKET, pairAt: 'r10' }], // socketpair
  [85, { link: FILE }], // creat
  [213, { link: ANONYMOUS }], // epoll_create
  [253, { link: ANONYMOUS }], // inotify_init
  [257, { link: FILE }], // openat
  [283, { link: ANONYMOUS }], // timerfd_create
  [288, { link: SOCKET }], // accept4
  [290, { link: ANONYMOUS }], // eventfd2
  [291, { link: ANONYMOUS }], // epoll_create1
  [292, { link: ANY }], // dup3
  [293, { link: /^pipe:/, pairAt: 'di' }], // pipe2
  [294, { link: ANONYMOUS }], // inotify_init1
  [319, { link: FILE }], // memfd_create
  [434, { link: ANY }], // pidfd_open
  [437, { link: FILE }], // openat2
]);

/** The kernel runs this at each of the target's system calls. Read and write, 0 and 1, fall at the first test. */
export const FILTER = `id > 1 && ret >= 0 && (${[...SYSCALLS.keys()].map((id) => `id == ${id}`).join(' || ')})`;

/** Bits of x86's `perf_event_x86_regs`. A sample has the registers in this order. */
const REGISTERS = { di: 5, bp: 6, sp: 7, ip: 8, r10: 18 };
const REGISTER_NAMES = Object.keys(REGISTERS);
const RECORD = { lost: 2, sample: 9 };
const RAW_DATA = 28;

interface EventOptions {
  threadsOnly: boolean;
  withStack: boolean;
}

/**
 * `struct perf_event_attr`. With `threadsOnly`, from Linux 5.13, child processes do not inherit the event.
 * A sample without its stack takes a hundredth of the room.
 */
export function eventAttributes({ id }: Tracepoint, { threadsOnly, withStack }: EventOptions): Buffer {
  const bits = (...positions: number[]) => positions.reduce((sum, position) => sum | (1n << BigInt(position)), 0n);
  const [tid, time, raw, userRegisters, userStack] = [1, 2, 10, 12, 13];
  const [disabled, inherit, useClock, inheritThread] = [0, 1, 25, 35];
  const attributes = Buffer.alloc(112);
  attributes.writeUInt32LE(2, 0); // a tracepoint
  attributes.writeUInt32LE(attributes.length, 4);
  attributes.writeUInt32LE(id, 8);
  attributes.writeUInt32LE(1, 16); // sample every hit
  attributes.writeBigUInt64LE(bits(tid, time, raw, ...(withStack ? [userRegisters, userStack] : [])), 24);
  attributes.writeBigUInt64LE(bits(disabled, inherit, useClock, ...(threadsOnly ? [inheritThread] : [])), 40);
  attributes.writeBigUInt64LE(bits(...Object.values(REGISTERS)), 80);
  attributes.writeUInt32LE(STACK_BYTES, 88);
  attributes.writeUInt32LE(1, 92); // CLOCK_MONOTONIC
  return attributes;
}

/** One system call that made descriptors. */
export interface Opening {
  pid: number;
  atMs: number;
  fds: number[];
  link: RegExp;
  state: ThreadState;
}

/** One call of `close`, as it began. */
export interface Closing {
  pid: number;
  atMs: number;
  fd: number;
}

/** How many samples the kernel says that it dropped. */
export function lostIn(record: Buffer): number {
  return record.readUInt32LE(0) === RECORD.lost ? wordAt(record, 16) : 0;
}

// header, pid and tid, time, raw size and data, registers' ABI, registers, stack size, stack, size in use
export function parseOpening(record: Buffer, { id, offsets }: Tracepoint): Opening | undefined {
  if (!isSampleOf(record, id)) return undefined;
  const field = (name: string) => record.readInt32LE(RAW_DATA + (offsets.get(name) ?? 0));
  const syscall = SYSCALLS.get(field('id'));
  const abiAt = RAW_DATA + record.readUInt32LE(RAW_DATA - 4);
  if (!syscall || record.readUInt32LE(abiAt) === 0) return undefined;
  const register = (name: keyof typeof REGISTERS) => wordAt(record, abiAt + 8 + 8 * REGISTER_NAMES.indexOf(name));
  const stackAt = abiAt + 16 + 8 * REGISTER_NAMES.length;
  const room = record.readUInt32LE(stackAt - 8);
  const stack = record.subarray(stackAt, stackAt + (room && record.readUInt32LE(stackAt + room)));
  const state = { ip: register('ip'), sp: register('sp'), bp: register('bp'), stack };
  const fds = syscall.pairAt ? pairOnStack(state, register(syscall.pairAt)) : [field('ret')];
  return { pid: record.readUInt32LE(8), atMs: wordAt(record, 16) / 1e6, fds, link: syscall.link, state };
}

export function parseClosing(record: Buffer, { id, offsets }: Tracepoint): Closing | undefined {
  if (!isSampleOf(record, id)) return undefined;
  const fd = record.readInt32LE(RAW_DATA + (offsets.get('fd') ?? 0));
  return { pid: record.readUInt32LE(8), atMs: wordAt(record, 16) / 1e6, fd };
}

/** Raw data starts with the id of its tracepoint. */
function isSampleOf(record: Buffer, id: number): boolean {
  return record.readUInt32LE(0) === RECORD.sample && record.readUInt16LE(RAW_DATA) === id;
}

/** The array is nearly always a local variable. One that is elsewhere goes unseen. */
function pairOnStack({ sp, stack }: ThreadState, address: number): number[] {
  const at = address - sp;
  return at >= 0 && at + 8 <= stack.length ? [stack.readInt32LE(at), stack.readInt32LE(at + 4)] : [];
}
