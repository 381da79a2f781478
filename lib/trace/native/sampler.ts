import { readFileSync } from 'node:fs';
import { errorCode, Failure } from '../../diag/errors.ts';
import { isDenied, listProcFolder } from '../../proc/procfs.ts';
import { PerfEvent, PerfRing } from '../../sys/ffi/perf-event.ts';
import { readTracepoint, type Tracepoint } from '../../sys/ffi/tracefs.ts';
import { HOST } from './architecture.ts';
import {
  type Closing,
  eventAttributes,
  FILTER,
  lostIn,
  MAX_RECORD_BYTES,
  type Opening,
  type PipeCall,
  parseClosing,
  parseOpening,
  parsePipeCall,
} from './samples.ts';

const ALL_RINGS_BYTES = 64 << 20;
const LARGEST_RING_BYTES = 16 << 20;
/** The kernel grants this much for each CPU without CAP_IPC_LOCK. */
const SMALLEST_RING_BYTES = 512 << 10;
const MAX_LISTINGS = 5;
const GRANT = 'it needs root, and under systemd the drop-in of docs/tracing.md';

/** Samples the system calls by which one process makes and closes descriptors. It never stops the process, or writes to it. */
export class Sampler {
  /** Samples that the kernel had no room for. */
  dropped = 0;
  readonly #pid: number;
  readonly #exits = findTracepoint('raw_syscalls/sys_exit');
  readonly #closes = findTracepoint('syscalls/sys_enter_close');
  readonly #pipes = 'first' in HOST.sampled ? undefined : findTracepoint('syscalls/sys_enter_pipe2');
  readonly #cpus = parseCpuList(readFileSync('/sys/devices/system/cpu/online', 'utf8'));
  readonly #events: PerfEvent[] = [];
  readonly #rings = new Map<number, PerfRing>();
  #threadsOnly = true;
  /** A call may begin in one batch and return in the next. */
  #lastPipeCalls: PipeCall[] = [];

  constructor(pid: number) {
    this.#pid = pid;
  }

  start(): void {
    const followed = new Set<string>();
    // New threads inherit the events, but one may be born before its parent has them.
    for (let listing = 0; listing < MAX_LISTINGS; listing++) {
      for (const thread of listProcFolder(`${this.#pid}/task`).filter((id) => !followed.has(id))) {
        followed.add(thread);
        this.#followThread(Number(thread));
      }
    }
  }

  /** Shows the waiting samples to `visit`, which must not keep their stacks. False if some may have been dropped. */
  drain(visit: (openings: Opening[], closings: Closing[]) => void): boolean {
    const rings = [...this.#rings.values()];
    const records = rings.flatMap((ring) => ring.peek());
    for (const record of records) this.dropped += lostIn(record);
    const pipeCalls = this.#readPipeCalls(records);
    const openings = records.flatMap((record) => parseOpening(record, this.#exits, pipeCalls) ?? []);
    const closings = records.flatMap((record) => parseClosing(record, this.#closes) ?? []);
    const isOurs = ({ pid }: Opening | Closing) => pid === this.#pid;
    visit(openings.filter(isOurs), closings.filter(isOurs));
    // The kernel owns up to a loss only with its next sample, which is too late.
    return rings.map((ring) => ring.release()).every((freeBytes) => freeBytes > MAX_RECORD_BYTES);
  }

  close(): void {
    for (const ring of this.#rings.values()) ring.unmap();
    this.#rings.clear();
    for (const event of this.#events.splice(0)) event.close();
  }

  #readPipeCalls(records: Buffer[]): PipeCall[] {
    const [pipes, earlier] = [this.#pipes, this.#lastPipeCalls];
    this.#lastPipeCalls = pipes ? records.flatMap((record) => parsePipeCall(record, pipes) ?? []) : [];
    return [...earlier, ...this.#lastPipeCalls].sort((a, b) => a.atMs - b.atMs);
  }

  #followThread(thread: number): void {
    try {
      // The exits last, so that no opening is seen without its close.
      for (const tracepoint of [this.#closes, this.#pipes, this.#exits].filter((one) => one !== undefined)) {
        for (const cpu of this.#cpus) this.#follow(tracepoint, thread, cpu);
      }
    } catch (error) {
      if (errorCode(error) !== 'ESRCH') throw explain(error);
    }
  }

  #follow(tracepoint: Tracepoint, thread: number, cpu: number): void {
    const event = this.#open(tracepoint, thread, cpu);
    this.#events.push(event);
    if (tracepoint === this.#exits) event.setFilter(FILTER);
    const ring = this.#rings.get(cpu);
    if (ring) event.writeTo(ring);
    else this.#rings.set(cpu, mapRing(event, this.#cpus.length));
    event.enable();
  }

  #open(tracepoint: Tracepoint, thread: number, cpu: number): PerfEvent {
    const options = { threadsOnly: this.#threadsOnly, withStack: tracepoint === this.#exits };
    try {
      return PerfEvent.open(eventAttributes(tracepoint, options), thread, cpu);
    } catch (error) {
      if (errorCode(error) !== 'EINVAL' || !this.#threadsOnly) throw error;
      this.#threadsOnly = false;
      return this.#open(tracepoint, thread, cpu);
    }
  }
}

function findTracepoint(name: string): Tracepoint {
  try {
    return readTracepoint(name);
  } catch (error) {
    const fix = isDenied(error)
      ? GRANT
      : 'it needs a kernel with CONFIG_FTRACE_SYSCALLS and tracefs, mounted at /sys/kernel/tracing';
    throw new Failure(`the kernel's tracepoints cannot be read; ${fix}`, error);
  }
}

function mapRing(event: PerfEvent, cpus: number): PerfRing {
  const share = 2 ** Math.floor(Math.log2(ALL_RINGS_BYTES / cpus));
  try {
    return new PerfRing(event, Math.max(SMALLEST_RING_BYTES, Math.min(share, LARGEST_RING_BYTES)));
  } catch (error) {
    if (!isDenied(error) && errorCode(error) !== 'ENOMEM') throw error;
    return new PerfRing(event, SMALLEST_RING_BYTES);
  }
}

function explain(error: unknown): Failure {
  if (isDenied(error)) return new Failure(`perf_event_open is not allowed; ${GRANT}`);
  if (errorCode(error) === 'EMFILE') {
    return new Failure(
      "it takes up to three descriptors for each thread on each CPU; raise resreap's limit with ulimit -n",
    );
  }
  return new Failure('perf_event_open failed', error);
}

// 0-3,8,10-11
export function parseCpuList(text: string): number[] {
  return [...text.matchAll(/(\d+)(?:-(\d+))?/g)].flatMap(([, first, last = first]) =>
    Array.from({ length: Number(last) - Number(first) + 1 }, (_, at) => Number(first) + at),
  );
}
