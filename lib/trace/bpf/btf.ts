import { Failure } from '../../diag/errors.ts';
import { Cursor, parsing } from '../native/cursor.ts';

// https://docs.kernel.org/bpf/btf.html
const MAGIC = 0xeb9f;
const TYPE_BYTES = 12;
const MEMBER_BYTES = 12;
const [STRUCT, UNION] = [4, 5];
const LAST_KIND = 19;
/** What follows a type, by its kind: once, or for each of its members. */
const BYTES_ONCE: Record<number, number> = { 1: 4, 3: 12, 14: 4, 17: 4 };
const BYTES_EACH: Record<number, number> = { 4: 12, 5: 12, 6: 8, 13: 8, 15: 12, 19: 12 };

/** The running kernel's description of its own types, which vary with its version and configuration. */
export class KernelTypes {
  readonly #bytes: Buffer;
  readonly #namesAt: number;
  /** Where each type starts, by its id. Ids count from 1. */
  readonly #starts = [0];
  /** By where its name lies. Names are stored once, and decoding all of them would take long. */
  readonly #structs = new Map<number, number>();

  constructor(bytes: Buffer) {
    this.#bytes = bytes;
    if (bytes.length < 24 || bytes.readUInt16LE(0) !== MAGIC) throw new Failure("the kernel's BTF is malformed");
    const headerBytes = bytes.readUInt32LE(4);
    const typesAt = headerBytes + bytes.readUInt32LE(8);
    this.#namesAt = headerBytes + bytes.readUInt32LE(16);
    parsing("the kernel's BTF", () => this.#index(typesAt, typesAt + bytes.readUInt32LE(12)));
  }

  offsetOf(struct: string, member: string): number {
    const start = this.#structs.get(this.#bytes.indexOf(`\0${struct}\0`, this.#namesAt) + 1 - this.#namesAt);
    const offset = start === undefined ? undefined : this.#find(start, member);
    if (offset === undefined) throw new Failure(`this kernel's struct ${struct} has no ${member}`);
    return offset;
  }

  #index(start: number, end: number): void {
    for (let at = start; at < end; ) {
      const { kind, members } = this.#infoAt(at);
      if (kind > LAST_KIND) throw new Failure("the kernel's BTF is newer than resreap");
      this.#starts.push(at);
      const name = this.#bytes.readUInt32LE(at);
      if (kind === STRUCT && !this.#structs.has(name)) this.#structs.set(name, at);
      at += TYPE_BYTES + (BYTES_ONCE[kind] ?? 0) + members * (BYTES_EACH[kind] ?? 0);
    }
  }

  /** Also within members that have no name. */
  #find(start: number, wanted: string): number | undefined {
    const { kind, members } = this.#infoAt(start);
    if (kind !== STRUCT && kind !== UNION) return undefined;
    for (let index = 0; index < members; index++) {
      const at = start + TYPE_BYTES + index * MEMBER_BYTES;
      const name = this.#nameAt(at);
      const offset = this.#bytes.readUIntLE(at + 8, 3) / 8;
      if (name === wanted) return offset;
      const inner = name === '' ? this.#starts[this.#bytes.readUInt32LE(at + 4)] : undefined;
      const innerOffset = inner ? this.#find(inner, wanted) : undefined;
      if (innerOffset !== undefined) return offset + innerOffset;
    }
    return undefined;
  }

  #infoAt(at: number): { kind: number; members: number } {
    return { kind: this.#bytes.readUInt8(at + 7) & 0x1f, members: this.#bytes.readUInt16LE(at + 4) };
  }

  #nameAt(at: number): string {
    return new Cursor(this.#bytes, this.#namesAt + this.#bytes.readUInt32LE(at)).text();
  }
}
