import { readFileSync } from 'node:fs';
import { pinText } from './bpf.ts';
import { Descriptor } from './descriptor.ts';
import { libcFunction, viewMemory } from './libc.ts';

const perfEventOpen = libcFunction('long syscall(long number, void *attr, long tid, long cpu, long group, long flags)');
const ioctl = libcFunction('int ioctl(int fd, unsigned long request, long argument)');
const ioctlWithText = libcFunction('int ioctl(int fd, unsigned long request, const char *argument)');
const mmap = libcFunction('long mmap(long address, size_t bytes, int protection, int flags, int fd, long offset)');
const munmap = libcFunction('int munmap(long address, size_t bytes)');
/** An arm64 kernel may have pages of 16 or 64 KiB. */
const getpagesize = libcFunction('int getpagesize()');

const PERF_EVENT_OPEN = process.arch === 'x64' ? 298 : 241;
const PERF_FLAG_FD_CLOEXEC = 8;
const REQUEST = { enable: 0x2400, setOutput: 0x2405, setFilter: 0x40082406, setBpf: 0x40042408 };
const UPROBE_TYPE = '/sys/bus/event_source/devices/uprobe/type';
const ANY_CPU = -1;
const READ_AND_WRITE = 3;
const MAP_SHARED = 1;
/** In `struct perf_event_mmap_page`, counted in 64-bit words. */
const [DATA_HEAD, DATA_TAIL] = [128, 129];

/** An event on one thread and one CPU. The kernel removes it when the descriptor is closed, or we die. */
export class PerfEvent extends Descriptor {
  static open(attributes: Buffer, thread: number, cpu: number): PerfEvent {
    const fd = perfEventOpen(PERF_EVENT_OPEN, attributes, thread, cpu, -1, PERF_FLAG_FD_CLOEXEC);
    return new PerfEvent(fd, `perf event of ${thread}`);
  }

  /**
   * A breakpoint in that process alone, which lasts as long as the event. Its program runs in all of the threads.
   * Never with `inherit`: the kernel would look for our path in the target's memory, and fail its new threads.
   */
  static openUprobe(path: string, fileOffset: number, pid: number): PerfEvent {
    const attributes = Buffer.alloc(112);
    attributes.writeUInt32LE(Number(readFileSync(UPROBE_TYPE, 'utf8')), 0);
    attributes.writeUInt32LE(attributes.length, 4);
    attributes.writeBigUInt64LE(BigInt(pinText(path)), 56); // uprobe_path
    attributes.writeBigUInt64LE(BigInt(fileOffset), 64); // probe_offset
    return PerfEvent.open(attributes, pid, ANY_CPU);
  }

  runProgram(program: Descriptor): void {
    ioctl(this.fd, REQUEST.setBpf, program.fd);
  }

  setFilter(filter: string): void {
    ioctlWithText(this.fd, REQUEST.setFilter, filter);
  }

  /** Sends its samples to the ring of another event on the same CPU. */
  writeTo(ring: PerfRing): void {
    ioctl(this.fd, REQUEST.setOutput, ring.fd);
  }

  enable(): void {
    ioctl(this.fd, REQUEST.enable, 0);
  }
}

/** The buffer that the kernel writes an event's records to. When it is full they are dropped, and nobody waits. */
export class PerfRing {
  readonly fd: number;
  readonly #address: number;
  readonly #words: BigUint64Array;
  readonly #data: Buffer;
  #tail = 0;
  #head = 0;

  /** `bytes` is a power of two. */
  constructor(event: PerfEvent, bytes: number) {
    this.fd = event.fd;
    // The first page has the ring's positions.
    const pageBytes = getpagesize();
    this.#address = mmap(0, pageBytes + bytes, READ_AND_WRITE, MAP_SHARED, event.fd, 0);
    const memory = viewMemory(this.#address, pageBytes + bytes);
    this.#words = new BigUint64Array(memory.buffer, 0, pageBytes / 8);
    this.#data = memory.subarray(pageBytes);
  }

  /** The records that wait, each with its header. They are valid until `release`. */
  peek(): Buffer[] {
    const data = this.#data;
    const records: Buffer[] = [];
    this.#head = this.#readHead();
    for (let position = this.#tail; position < this.#head; ) {
      const start = position % data.length;
      const size = data.readUInt16LE(start + 6);
      if (size === 0) break;
      const overhang = start + size - data.length;
      const record = data.subarray(start, start + size);
      records.push(overhang > 0 ? Buffer.concat([record, data.subarray(0, overhang)]) : record);
      position += size;
    }
    return records;
  }

  /** Gives the room of the peeked records back. Returns how much was still free before that. */
  release(): number {
    Atomics.store(this.#words, DATA_TAIL, BigInt(this.#head));
    const freeBytes = this.#data.length - (this.#readHead() - this.#tail);
    this.#tail = this.#head;
    return freeBytes;
  }

  unmap(): void {
    munmap(this.#address, this.#words.byteLength + this.#data.length);
  }

  #readHead(): number {
    return Number(Atomics.load(this.#words, DATA_HEAD));
  }
}
