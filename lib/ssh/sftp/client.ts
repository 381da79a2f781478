import type { Readable, Writable } from 'node:stream';
import { Failure } from '../../diag/errors.ts';
import { Slots } from '../../sys/slots.ts';
import { clip } from '../../text/printable.ts';
import {
  type Attributes,
  attributeFields,
  encodePacket,
  type Field,
  type PacketReader,
  PacketSplitter,
  ProtocolError,
} from './packets.ts';

// The numbers are from draft-ietf-secsh-filexfer-02, sections 3, 6.3 and 7.
// The extensions are in OpenSSH's file PROTOCOL.
// biome-ignore format: a table
const ASK = {
  init: 1, open: 3, close: 4, read: 5, write: 6, lstat: 7, setstat: 9, fsetstat: 10, opendir: 11, readdir: 12, remove: 13,
  mkdir: 14, rmdir: 15, realpath: 16, stat: 17, rename: 18, readlink: 19, symlink: 20, extended: 200,
};
const REPLY = { version: 2, status: 101, handle: 102, data: 103, name: 104, attributes: 105, extended: 201 };
const [OK, END_OF_FILE, NO_SUCH_FILE, PERMISSION_DENIED] = [0, 1, 2, 3];
const [FOR_READING, FOR_WRITING, CREATE, TRUNCATE, EXCLUSIVE] = [0x1, 0x2, 0x8, 0x10, 0x20];
const POSIX_RENAME = 'posix-rename@openssh.com';
const COPY_DATA = 'copy-data';
const FSTATVFS = 'fstatvfs@openssh.com';
const EXPAND_PATH = 'expand-path@openssh.com';
const LIMITS = 'limits@openssh.com';
/** Every server takes this much in one request (the draft, section 3). */
const SAFE_CHUNK_BYTES = 32 << 10;
/** Just under four of ssh's packets, with SFTP's header. */
const LARGEST_CHUNK_BYTES = (128 << 10) - 512;
/** The most that OpenSSH gives (SFTP_MAX_READ_LENGTH in sftp-server.c). A read that waits takes no memory here. */
const LARGEST_READ_BYTES = 255 << 10;

export interface Entry extends Attributes {
  name: string;
}

export class SessionEnded extends Failure {}

export class Refused extends Failure {
  readonly status: number;

  constructor(status: number, words: string) {
    // OpenSSH has this one word for a full disk, and for much else.
    super(
      words === 'Failure'
        ? 'the server failed, and does not say why (is its disk full?)'
        : clip(words, 200).toLowerCase(),
    );
    this.status = status;
  }

  get isDenial(): boolean {
    return this.status === PERMISSION_DENIED;
  }
}

interface Waiter {
  resolve(reply: PacketReader): void;
  reject(error: unknown): void;
}

const ANSWERED: Waiter = { resolve() {}, reject() {} };

/** Speaks SFTP over any pair of streams. A path has one character for each byte, since a name need not be UTF-8. */
export class Sftp {
  /** The most to read or write in one request. It is known after `start`. */
  chunkBytes = SAFE_CHUNK_BYTES;
  /** The most to ask for in one read of a long file. */
  readBytes = SAFE_CHUNK_BYTES;
  readonly #input: Writable;
  readonly #waiters = new Map<number | 'version', Waiter>();
  readonly #extensions = new Set<string>();
  #lastId = 0;
  #failure: unknown;
  #held: Buffer[] | undefined;
  readonly #writers = new Slots('SFTP write', 1);
  #onRoom: (() => void) | undefined;

  constructor({ stdin, stdout }: { stdin: Writable; stdout: Readable }) {
    this.#input = stdin.on('drain', () => this.#onRoom?.());
    const splitter = new PacketSplitter();
    stdout.on('data', (chunk: Buffer) => {
      try {
        if (!this.#failure) for (const reply of splitter.push(chunk)) this.#deliver(reply);
      } catch (error) {
        this.#fail(error);
      }
    });
    const lose = () => this.#fail(new SessionEnded('the connection was lost'));
    if (stdout.destroyed) lose();
    stdout.on('close', lose).resume();
  }

  async start(): Promise<void> {
    const reply = await this.#send('version', encodePacket(ASK.init, [3]));
    if (reply.number() !== 3) throw new ProtocolError('it does not speak version 3 of SFTP');
    while (!reply.isAtEnd) {
      this.#extensions.add(reply.text());
      reply.bytes();
    }
    if (!this.#extensions.has(LIMITS)) return;
    const limits = await this.#ask(ASK.extended, REPLY.extended, LIMITS);
    const [, mostRead, mostWritten] = [limits.longNumber(), limits.longNumber(), limits.longNumber()];
    // 0 stands for no limit.
    this.chunkBytes = Math.max(
      SAFE_CHUNK_BYTES,
      Math.min(LARGEST_CHUNK_BYTES, ...[mostRead, mostWritten].filter(Boolean)),
    );
    this.readBytes = Math.max(SAFE_CHUNK_BYTES, Math.min(LARGEST_READ_BYTES, mostRead || LARGEST_READ_BYTES));
  }

  /** No request can succeed any more. */
  get isBroken(): boolean {
    return this.#failure !== undefined;
  }

  /** OpenSSH can, from 9.0. */
  get canCopy(): boolean {
    return this.#extensions.has(COPY_DATA);
  }

  /** Sends the requests that `ask` makes in one piece, so that they arrive together. The server keeps their order. */
  together<Result>(ask: () => Result): Result {
    const held: Buffer[] = [];
    this.#held = held;
    try {
      return ask();
    } finally {
      this.#held = undefined;
      if (held.length > 0) this.#input.write(Buffer.concat(held));
    }
  }

  /** Undefined if there is no such file. */
  async stat(path: string, { followsLink = true } = {}): Promise<Attributes | undefined> {
    const reply = await unless(NO_SUCH_FILE, this.#ask(followsLink ? ASK.stat : ASK.lstat, REPLY.attributes, path));
    return reply?.attributes();
  }

  openToRead(path: string): Promise<Buffer> {
    return this.#open(path, FOR_READING, {});
  }

  /** The server's umask, or the folder's default ACL, narrows `mode`. */
  create(path: string, mode: number, { reads = false } = {}): Promise<Buffer> {
    return this.#open(path, FOR_WRITING | CREATE | EXCLUSIVE | (reads ? FOR_READING : 0), { mode });
  }

  /** Leaves its content. Only with CREATE does Linux's fs.protected_regular refuse a file that was planted in /tmp. */
  openToOverwrite(path: string, { reads = false } = {}): Promise<Buffer> {
    return this.#open(path, FOR_WRITING | CREATE | (reads ? FOR_READING : 0), { mode: 0o600 });
  }

  openEmptied(path: string): Promise<Buffer> {
    return this.#open(path, FOR_WRITING | TRUNCATE, {});
  }

  /** All of one open file onto the start of another, within the server, which finishes it even if we are gone. */
  copy(from: Buffer, to: Buffer): Promise<void> {
    return this.#do(ASK.extended, COPY_DATA, from, 0n, 0n, to, 0n);
  }

  /** On the disk of an open file, with what is reserved for root. Undefined if the server does not tell. */
  async freeBytes(handle: Buffer): Promise<number | undefined> {
    if (!this.#extensions.has(FSTATVFS)) return undefined;
    const reply = await this.#ask(ASK.extended, REPLY.extended, FSTATVFS, handle).catch(() => undefined);
    const [, blockBytes = 0, blocks, freeBlocks = 0] = reply ? [1, 2, 3, 4].map(() => reply.longNumber()) : [];
    return blocks ? freeBlocks * blockBytes : undefined;
  }

  /** It may be less than was asked for, and is empty at the end of the file. */
  async read(handle: Buffer, offset: number, length: number): Promise<Buffer> {
    const reply = await unless(END_OF_FILE, this.#ask(ASK.read, REPLY.data, handle, BigInt(offset), length));
    return reply?.bytes().subarray(0, length) ?? Buffer.alloc(0);
  }

  write(handle: Buffer, offset: number, data: Buffer): Promise<void> {
    return this.#do(ASK.write, handle, BigInt(offset), data);
  }

  /** Fetches the data only when it can be sent, and for one write at a time. So what is under way takes no memory here. */
  async writeWhenReady(handle: Buffer, offset: number, fetch: () => Promise<Buffer> | Buffer): Promise<void> {
    const { writing } = await this.#writers.run(async () => {
      if (this.#input.writableNeedDrain && !this.#failure) await this.#room();
      return { writing: this.write(handle, offset, await fetch()) };
    });
    await writing;
  }

  #room(): Promise<void> {
    return new Promise((resolve) => {
      this.#onRoom = resolve;
    });
  }

  close(handle: Buffer): Promise<void> {
    return this.#do(ASK.close, handle);
  }

  /** Closes the file after the work. Only the close may tell of a failed write, as on NFS. */
  async closing(handle: Buffer, work: () => Promise<void>): Promise<void> {
    try {
      await work();
    } catch (error) {
      this.close(handle).catch(() => {});
      throw error;
    }
    await this.close(handle);
  }

  /** Of a path, or of an open file. */
  setAttributes(file: string | Buffer, attributes: Attributes): Promise<void> {
    return this.#do(typeof file === 'string' ? ASK.setstat : ASK.fsetstat, file, ...attributeFields(attributes));
  }

  /** In one step. Without OpenSSH's extension, it fails where the new name is taken. */
  rename(from: string, to: string): Promise<void> {
    return this.#extensions.has(POSIX_RENAME)
      ? this.#do(ASK.extended, POSIX_RENAME, from, to)
      : this.#do(ASK.rename, from, to);
  }

  remove(path: string): Promise<void> {
    return this.#do(ASK.remove, path);
  }

  makeFolder(path: string, mode: number): Promise<void> {
    return this.#do(ASK.mkdir, path, ...attributeFields({ mode }));
  }

  removeEmptyFolder(path: string): Promise<void> {
    return this.#do(ASK.rmdir, path);
  }

  /** In OpenSSH's order, which is the reverse of the draft's, and which other servers have followed (see PROTOCOL). */
  makeLink(target: string, path: string): Promise<void> {
    return this.#do(ASK.symlink, target, path);
  }

  readLink(path: string): Promise<string> {
    return this.#oneName(ASK.readlink, path);
  }

  realPath(path: string): Promise<string> {
    return this.#oneName(ASK.realpath, path);
  }

  /** As `realPath`, and it knows `~`. Undefined before OpenSSH 8.7. */
  async expandPath(path: string): Promise<string | undefined> {
    return this.#extensions.has(EXPAND_PATH) ? this.#oneName(ASK.extended, EXPAND_PATH, path) : undefined;
  }

  /** A page at a time, so that no folder is too large. The names are the server's, and unchecked. */
  async *list(path: string): AsyncGenerator<Entry[]> {
    const handle = (await this.#ask(ASK.opendir, REPLY.handle, path)).bytes();
    const nextPage = () => unless(END_OF_FILE, this.#ask(ASK.readdir, REPLY.name, handle));
    try {
      let page = await nextPage();
      // OpenSSH leaves out what it cannot stat, so a folder that may be read but not entered would pass for empty.
      if (!page) await this.stat(`${path}/.`);
      for (; page; page = await nextPage()) yield entriesOf(page);
    } finally {
      this.close(handle).catch(() => {});
    }
  }

  async #open(path: string, flags: number, attributes: Attributes): Promise<Buffer> {
    return (await this.#ask(ASK.open, REPLY.handle, path, flags, ...attributeFields(attributes))).bytes();
  }

  async #oneName(type: number, ...fields: Field[]): Promise<string> {
    const reply = await this.#ask(type, REPLY.name, ...fields);
    reply.number();
    return reply.text();
  }

  // Neither is async, since a waiting async function would keep the data of a write in memory.
  #do(type: number, ...fields: Field[]): Promise<void> {
    return this.#ask(type, REPLY.status, ...fields).then(() => {});
  }

  #ask(type: number, expected: number, ...fields: Field[]): Promise<PacketReader> {
    this.#lastId = (this.#lastId + 1) >>> 0;
    const replying = this.#send(this.#lastId, encodePacket(type, [this.#lastId, ...fields]));
    return replying.then((reply) => checked(reply, expected));
  }

  #send(id: number | 'version', packet: Buffer): Promise<PacketReader> {
    if (this.#failure) return Promise.reject(this.#failure);
    if (this.#held) this.#held.push(packet);
    else this.#input.write(packet);
    return new Promise((resolve, reject) => this.#waiters.set(id, { resolve, reject }));
  }

  #deliver(reply: PacketReader): void {
    const id = reply.type === REPLY.version ? 'version' : reply.number();
    const waiter = this.#waiters.get(id);
    if (!waiter) throw new ProtocolError('it sent an SFTP reply to nothing that was asked');
    this.#waiters.delete(id);
    waiter.resolve(reply);
    // V8 keeps a Map's outgrown tables until a full collection, and through this they would keep the reply's data.
    Object.assign(waiter, ANSWERED);
  }

  #fail(error: unknown): void {
    this.#failure ??= error;
    for (const { reject } of this.#waiters.values()) reject(this.#failure);
    this.#waiters.clear();
    this.#onRoom?.();
  }
}

function checked(reply: PacketReader, expected: number): PacketReader {
  const status = reply.type === REPLY.status ? reply.number() : OK;
  if (status !== OK) throw new Refused(status, (!reply.isAtEnd && reply.bytes().toString()) || `SFTP status ${status}`);
  if (reply.type !== expected) throw new ProtocolError('it sent an SFTP reply of the wrong kind');
  return reply;
}

function entriesOf(page: PacketReader): Entry[] {
  const entries: Entry[] = [];
  for (let left = page.number(); left > 0; left--) {
    const name = page.text();
    // The line that ls -l would show.
    page.bytes();
    entries.push({ name, ...page.attributes() });
  }
  return entries.filter(({ name }) => name !== '.' && name !== '..');
}

async function unless(status: number, asking: Promise<PacketReader>): Promise<PacketReader | undefined> {
  try {
    return await asking;
  } catch (error) {
    if (error instanceof Refused && error.status === status) return undefined;
    throw error;
  }
}
