// The other half of agent/bpf/python.c.
import { BpfRecorder, ROLE, stackBytes } from '../bpf/recorder.ts';
import { SYSCALLS } from '../native/samples.ts';
import { FRAME } from './code-objects.ts';
import type { Interpreter } from './interpreter.ts';

const STACK_SHAPE = { frameBytes: FRAME.bytes, maxFrames: 64 };
const PAIR_ROLES = { first: ROLE.opensPairAtDi, fourth: ROLE.opensPairAtR10 };
const ROLES = new Map([
  ...[...SYSCALLS].map(([number, { pairAt }]) => [number, pairAt ? PAIR_ROLES[pairAt] : ROLE.opens] as const),
  [1, ROLE.sends], // write
  [3, ROLE.closes], // close
  [20, ROLE.sends], // writev
  [44, ROLE.sends], // sendto
  [46, ROLE.sends], // sendmsg
  [72, ROLE.mayDuplicate], // fcntl
]);

export function startProgram(pid: number, python: Interpreter): BpfRecorder {
  const settings = settingsOf(python);
  const maps = {
    python_map: { type: 'array', keyBytes: 4, valueBytes: 8 * settings.length, entries: 1 },
    scratch_map: { type: 'perCpuArray', keyBytes: 4, valueBytes: stackBytes(STACK_SHAPE), entries: 1 },
  } as const;
  return BpfRecorder.start(pid, { name: 'python', ...STACK_SHAPE, roles: ROLES, maps }, (recorder) => {
    recorder.configure('python_map', settings);
    recorder.watchSyscalls();
  });
}

/** `struct python` */
function settingsOf({ interpreters, layout: { interpreter, thread, frame, code } }: Interpreter): (number | bigint)[] {
  const positionMask = BigInt.asUintN(code.instructions ? 64 : 32, -1n);
  return [
    interpreters,
    ...[interpreter.next, interpreter.threads],
    ...[thread.next, thread.id, thread.frame],
    ...[Number(thread.cframe !== undefined), thread.cframe ?? 0],
    ...[frame.previous, frame.code, frame.position, positionMask],
    code.file,
  ];
}
