/** What differs between the processors whose code can be traced. */
export interface Architecture {
  name: string;
  elfMachine: number;
  /** DWARF's numbers for the frame pointer and the stack pointer. */
  dwarf: { bp: number; sp: number };
  /** Bits of `sample_regs_user`, from asm/perf_regs.h. A sample has the registers in this order, which must ascend. */
  sampled: Partial<Record<Register, number>>;
  /** The system calls that make descriptors. */
  syscalls: Partial<Record<SyscallName, number>>;
}

/** `lr` has the return address of a function that has not saved it. `first` and `fourth` are arguments of a system call. */
export type Register = 'ip' | 'sp' | 'bp' | 'lr' | 'first' | 'fourth';
export type SyscallName = keyof typeof X86_64_SYSCALLS;

const X86_64_SYSCALLS = {
  open: 2,
  pipe: 22,
  dup: 32,
  dup2: 33,
  socket: 41,
  accept: 43,
  socketpair: 53,
  creat: 85,
  epoll_create: 213,
  inotify_init: 253,
  openat: 257,
  timerfd_create: 283,
  accept4: 288,
  eventfd2: 290,
  epoll_create1: 291,
  dup3: 292,
  pipe2: 293,
  inotify_init1: 294,
  memfd_create: 319,
  pidfd_open: 434,
  openat2: 437,
};

export const X86_64: Architecture = {
  name: 'x86-64',
  elfMachine: 62,
  dwarf: { bp: 6, sp: 7 },
  sampled: { first: 5, bp: 6, sp: 7, ip: 8, fourth: 18 },
  syscalls: X86_64_SYSCALLS,
};

export const ARM64: Architecture = {
  name: 'arm64',
  elfMachine: 183,
  dwarf: { bp: 29, sp: 31 },
  // When a call returns, its result has replaced its first argument.
  sampled: { fourth: 3, bp: 29, lr: 30, sp: 31, ip: 32 },
  syscalls: {
    eventfd2: 19,
    epoll_create1: 20,
    dup: 23,
    dup3: 24,
    inotify_init1: 26,
    openat: 56,
    pipe2: 59,
    timerfd_create: 85,
    socket: 198,
    socketpair: 199,
    accept: 202,
    accept4: 242,
    memfd_create: 279,
    pidfd_open: 434,
    openat2: 437,
  },
};

export const IS_TRACEABLE = process.arch === 'x64' || process.arch === 'arm64';
export const HOST = process.arch === 'arm64' ? ARM64 : X86_64;
