// SFTP version 3 (draft-ietf-secsh-filexfer-02). ssh2 has a client too, but it cannot run over OpenSSH's pipes.
import { Failure } from '../../diag/errors.ts';

const LENGTH_BYTES = 4;
/** SFTP_MAX_MSG_LENGTH in OpenSSH's sftp-common.h, with room for the header. */
const MAX_PACKET_BYTES = (256 << 10) + 1024;
/** Which attributes follow: section 5 of the draft. */
const [SIZE, OWNER, MODE, TIMES, EXTENDED] = [0x1, 0x2, 0x4, 0x8, 0x8000_0000];

export interface Attributes {
  size?: number;
  owner?: [uid: number, gid: number];
  /** With the kind of file, as in stat. */
  mode?: number;
  /** In seconds. */
  times?: [accessed: number, modified: number];
}

/** A number is 32 bits, a bigint 64, and text or bytes come behind their length. Text is one byte a character. */
export type Field = number | bigint | string | Buffer;

export class ProtocolError extends Failure {}

export function encodePacket(type: number, fields: Field[]): Buffer {
  const sizeOf = (field: Field) => (typeof field === 'number' ? 4 : typeof field === 'bigint' ? 8 : 4 + field.length);
  const packet = Buffer.allocUnsafe(fields.reduce<number>((sum, field) => sum + sizeOf(field), 5));
  let at = packet.writeUInt8(type, packet.writeUInt32BE(packet.length - 4));
  for (const field of fields) {
    if (typeof field === 'bigint') packet.writeBigUInt64BE(field, at);
    else packet.writeUInt32BE(typeof field === 'number' ? field : field.length, at);
    if (typeof field === 'string') packet.write(field, at + 4, 'latin1');
    else if (typeof field === 'object') field.copy(packet, at + 4);
    at += sizeOf(field);
  }
  return packet;
}

export function attributeFields({ size, owner, mode, times }: Attributes): Field[] {
  return [
    (size === undefined ? 0 : SIZE) | (owner ? OWNER : 0) | (mode === undefined ? 0 : MODE) | (times ? TIMES : 0),
    ...(size === undefined ? [] : [BigInt(size)]),
    ...(owner ?? []),
    ...(mode === undefined ? [] : [mode]),
    ...(times ?? []),
  ];
}

/** Cuts a stream of bytes into packets. */
export class PacketSplitter {
  #pieces: Buffer[] = [];
  #heldBytes = 0;
  /** Pieces are joined only when there is this much, so that a long packet is copied once. */
  #neededBytes = LENGTH_BYTES;

  *push(chunk: Buffer): Generator<PacketReader> {
    this.#pieces.push(chunk);
    this.#heldBytes += chunk.length;
    if (this.#heldBytes < this.#neededBytes) return;
    let rest = this.#pieces.length > 1 ? Buffer.concat(this.#pieces) : chunk;
    for (this.#neededBytes = bytesOfFirst(rest); rest.length >= this.#neededBytes; ) {
      yield new PacketReader(rest.subarray(LENGTH_BYTES, this.#neededBytes));
      rest = rest.subarray(this.#neededBytes);
      this.#neededBytes = bytesOfFirst(rest);
    }
    this.#pieces = rest.length > 0 ? [rest] : [];
    this.#heldBytes = rest.length;
  }
}

/** Of the first packet with its length, as far as that can be told yet. */
function bytesOfFirst(stream: Buffer): number {
  if (stream.length < LENGTH_BYTES) return LENGTH_BYTES;
  const length = stream.readUInt32BE();
  if (length === 0 || length > MAX_PACKET_BYTES)
    throw new ProtocolError('it sent something other than SFTP; does a login script print text?');
  return LENGTH_BYTES + length;
}

export class PacketReader {
  readonly type: number;
  readonly #packet: Buffer;
  #at = 1;

  constructor(packet: Buffer) {
    this.#packet = packet;
    this.type = packet.readUInt8();
  }

  get isAtEnd(): boolean {
    return this.#at >= this.#packet.length;
  }

  number(): number {
    return this.#take(4).readUInt32BE();
  }

  longNumber(): number {
    return Number(this.#take(8).readBigUInt64BE());
  }

  bytes(): Buffer {
    return this.#take(this.number());
  }

  text(): string {
    return this.bytes().toString('latin1');
  }

  attributes(): Attributes {
    const flags = this.number();
    const size = flags & SIZE ? this.longNumber() : undefined;
    const owner: Attributes['owner'] = flags & OWNER ? [this.number(), this.number()] : undefined;
    const mode = flags & MODE ? this.number() : undefined;
    const times: Attributes['times'] = flags & TIMES ? [this.number(), this.number()] : undefined;
    for (let left = flags & EXTENDED ? 2 * this.number() : 0; left > 0; left--) this.bytes();
    return { size, owner, mode, times };
  }

  #take(count: number): Buffer {
    if (this.#at + count > this.#packet.length) throw new ProtocolError('it sent an SFTP packet that is cut short');
    this.#at += count;
    return this.#packet.subarray(this.#at - count, this.#at);
  }
}
