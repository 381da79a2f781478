// The other half of agent/bpf/go-http.c.
import { Failure } from '../../diag/errors.ts';
import { PerfEvent } from '../../sys/ffi/perf-event.ts';
import { BpfRecorder, ROLE } from '../bpf/recorder.ts';
import type { AddressSpace, Module } from '../native/address-space.ts';
import { Memory } from '../native/memory.ts';

/** By the program's section. The start of a loan comes last, so that none is seen without its end. */
const PROBED = {
  give_back: 'net/http.(*Transport).tryPutIdleConn',
  write: 'net/http.persistConnWriter.Write',
  borrow: 'net/http.(*persistConn).roundTrip',
};
const BREAKPOINT = 0xcc;
const PROGRAM = {
  name: 'go-http',
  frameBytes: 8,
  maxFrames: 40,
  roles: new Map([
    [1, ROLE.sends], // write
    [3, ROLE.closes], // close
  ]),
  maps: {
    loans_map: { type: 'lruHash', keyBytes: 8, valueBytes: 16, entries: 50_000 },
    writers_map: { type: 'lruHash', keyBytes: 8, valueBytes: 8, entries: 10_000 },
  },
} as const;

/** Undefined for a program without Go's HTTP client. Throws if it has one that cannot be followed. */
export function probeHttpClient(pid: number, space: AddressSpace, program: Module): BpfRecorder | undefined {
  const { file, go: table } = program;
  if (!file || table?.addressOf(PROBED.borrow) === undefined) return undefined;
  const probes = Object.entries(PROBED).map(([section, name]) => {
    const address = table.addressOf(name);
    const offset = address && file.elf.offsetOf(address);
    if (!offset) throw new Failure(`this release of Go has no ${name}`);
    return { section, offset };
  });
  return BpfRecorder.start(pid, PROGRAM, (recorder) => {
    recorder.watchSyscalls();
    for (const { section, offset } of probes) {
      const handler = recorder.load('uprobe', section);
      recorder.own(PerfEvent.openUprobe(`/proc/self/fd/${file.fd}`, offset, pid)).runProgram(handler);
      demandBreakpoint(pid, space.mappedAt(program, offset));
    }
  });
}

/** A probe can open and never fire. If that were the one on giving back, every correct line would be blamed. */
function demandBreakpoint(pid: number, address: number | undefined): void {
  const memory = new Memory(pid);
  const byte = address && memory.read(address, 1)?.[0];
  memory.close();
  if (byte !== BREAKPOINT) throw new Failure('the kernel accepted a uprobe, but did not put it into the process');
}
