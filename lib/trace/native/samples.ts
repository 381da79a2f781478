import type { Tracepoint } from '../../sys/ffi/tracefs.ts';
import { HOST, type Register, type SyscallName } from './architecture.ts';
import { wordAt } from './cursor.ts';
import { addressAt, type ThreadState } from './unwind.ts';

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
  /** For one that makes two descriptors, the argument that points to them. */
  pairAt?: 'first' | 'fourth';
}

const MAKES: Record<SyscallName, Syscall> = {
  open: { link: FILE },
  openat: { link: FILE },
  openat2: { link: FILE },
  creat: { link: FILE },
  memfd_create: { link: FILE },
  pipe: { link: /^pipe:/, pairAt: 'first' },
  pipe2: { link: /^pipe:/, pairAt: 'first' },
  socket: { link: SOCKET },
  accept: { link: SOCKET },
  accept4: { link: SOCKET },
  socketpair: { link: SOCKET, pairAt: 'fourth' },
  epoll_create: { link: ANONYMOUS },
  epoll_create1: { link: ANONYMOUS },
  inotify_init: { link: ANONYMOUS },
  inotify_init1: { link: ANONYMOUS },
  timerfd_create: { link: ANONYMOUS },
  eventfd2: { link: ANONYMOUS },
  dup: { link: ANY },
  dup2: { link: ANY },
  dup3: { link: ANY },
  pidfd_open: { link: ANY },
};
export const SYSCALLS = new Map(Object.entries(HOST.syscalls).map(([name, id]) => [id, MAKES[name as SyscallName]]));

/** The kernel runs this at each of the target's system calls. On x86-64, read and write fall at the first test. */
export const FILTER = `id > 1 && ret >= 0 && (${[...SYSCALLS.keys()].map((id) => `id == ${id}`).join(' || ')})`;

const REGISTER_NAMES = Object.keys(HOST.sampled);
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
  attributes.writeBigUInt64LE(bits(...Object.values(HOST.sampled)), 80);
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

/** One call of `pipe2`, as it began. It is sampled only where its argument is gone when it returns. */
export interface PipeCall {
  thread: number;
  atMs: number;
  address: number;
}

/** How many samples the kernel says that it dropped. */
export function lostIn(record: Buffer): number {
  return record.readUInt32LE(0) === RECORD.lost ? wordAt(record, 16) : 0;
}

// header, pid and tid, time, raw size and data, registers' ABI, registers, stack size, stack, size in use
export function parseOpening(record: Buffer, { id, offsets }: Tracepoint, pipeCalls: PipeCall[]): Opening | undefined {
  if (!isSampleOf(record, id)) return undefined;
  const field = (name: string) => record.readInt32LE(RAW_DATA + (offsets.get(name) ?? 0));
  const syscall = SYSCALLS.get(field('id'));
  const abiAt = RAW_DATA + record.readUInt32LE(RAW_DATA - 4);
  if (!syscall || record.readUInt32LE(abiAt) === 0) return undefined;
  const register = (name: Register) =>
    name in HOST.sampled ? addressAt(record, abiAt + 8 + 8 * REGISTER_NAMES.indexOf(name)) : undefined;
  const stackAt = abiAt + 16 + 8 * REGISTER_NAMES.length;
  const room = record.readUInt32LE(stackAt - 8);
  const stack = record.subarray(stackAt, stackAt + (room && record.readUInt32LE(stackAt + room)));
  const state = {
    ip: register('ip') ?? 0,
    sp: register('sp') ?? 0,
    bp: register('bp') ?? 0,
    lr: register('lr'),
    stack,
  };
  const [thread, atMs] = [record.readUInt32LE(12), wordAt(record, 16) / 1e6];
  const pipeAddress = () => pipeCalls.findLast((call) => call.thread === thread && call.atMs <= atMs)?.address ?? 0;
  const fds = syscall.pairAt ? pairOnStack(state, register(syscall.pairAt) ?? pipeAddress()) : [field('ret')];
  return { pid: record.readUInt32LE(8), atMs, fds, link: syscall.link, state };
}

export function parsePipeCall(record: Buffer, { id, offsets }: Tracepoint): PipeCall | undefined {
  if (!isSampleOf(record, id)) return undefined;
  const address = addressAt(record, RAW_DATA + (offsets.get('fildes') ?? 0));
  return { thread: record.readUInt32LE(12), atMs: wordAt(record, 16) / 1e6, address };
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
