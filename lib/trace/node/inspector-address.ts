import { readProcFile } from '../../proc/procfs.ts';
import { AddressSpace } from '../native/address-space.ts';
import { wordAt } from '../native/cursor.ts';
import { Memory } from '../native/memory.ts';

/** The virtual table of the block that `make_shared` puts around `Environment::inspector_host_port_` (src/env.h). */
const HOST_PORT_TABLE = '_ZTVSt23_Sp_counted_ptr_inplaceIN4node15ExclusiveAccessINS0_8HostPortE';
/** An object points past the two words that start its table (Itanium C++ ABI). */
const TABLE_HEADER_BYTES = 16;
/** After the block's counts and a mutex come a `std::string` and the port. */
const BLOCK = { hostText: 56, hostLength: 64, port: 88, bytes: 96 };
/** The main thread's block is made as Node starts, so it lies early in the heap. */
const SEARCHED_BYTES = 32 << 20;
const MAX_HOST_LENGTH = 255;

export interface InspectorAddress {
  host: string;
  /** 0 lets the kernel choose. */
  port: number;
}

/**
 * Where SIGUSR1 would open the inspector, from the variable that Node itself goes by. Every flag, file and call of
 * `inspector.open` ends up there. Undefined if this build does not show it, or its memory may not be read.
 */
export function readInspectorAddress(pid: number): InspectorAddress | undefined {
  const space = new AddressSpace(pid, { unwinds: false });
  let memory: Memory | undefined;
  try {
    memory = new Memory(pid);
    const table = space.findExport((path) => /\/(lib)?node[^/]*$/.test(path), HOST_PORT_TABLE, { isPrefix: true });
    const [block, ...others] = table ? blocksInHeap(pid, memory, table + TABLE_HEADER_BYTES) : [];
    return block && others.length === 0 ? addressIn(block, memory) : undefined;
  } catch {
    return undefined;
  } finally {
    memory?.close();
    space.close();
  }
}

// 2b1f6000-2b3a4000 rw-p 00000000 00:00 0    [heap]
function blocksInHeap(pid: number, memory: Memory, table: number): Buffer[] {
  const range = /^(\w+)-(\w+) .* \[heap\]$/m.exec(readProcFile(`${pid}/maps`));
  const [start = 0, end = 0] = range?.slice(1).map((hex) => Number.parseInt(hex, 16)) ?? [];
  const heap = memory.read(start, Math.min(end - start, SEARCHED_BYTES)) ?? Buffer.alloc(0);
  const blocks: Buffer[] = [];
  const pointer = Buffer.from(BigUint64Array.of(BigInt(table)).buffer);
  for (let at = heap.indexOf(pointer); at >= 0 && at + BLOCK.bytes <= heap.length; at = heap.indexOf(pointer, at + 1)) {
    blocks.push(heap.subarray(at, at + BLOCK.bytes));
  }
  return blocks;
}

function addressIn(block: Buffer, memory: Memory): InspectorAddress | undefined {
  const length = wordAt(block, BLOCK.hostLength);
  if (length > MAX_HOST_LENGTH) return undefined;
  const host = memory.read(wordAt(block, BLOCK.hostText), length)?.toString();
  return host === undefined || host === '' ? undefined : { host, port: block.readUInt16LE(BLOCK.port) };
}
