import { addressFromBytes } from '../../../net/address.ts';
import { type SocketSink, type TcpSocket, unreadIn } from '../../../net/socket.ts';
import { AF_INET, findInfo, MESSAGE, parseDiagMessage, TCP_INFO } from '../../../net/sources/diag-message.ts';
import type { NetworkNamespace } from '../../../proc/namespaces.ts';
import type { Sighting } from '../persistence.ts';
import { ABSENT, IntMap } from './int-map.ts';
import {
  ACKED_HIGH,
  ACKED_LOW,
  COOKIE_HIGH,
  COOKIE_LOW,
  GRACE_MS,
  HAS_ACTIVITY,
  INODE,
  IS_FAMILY_6,
  IS_OBJECT,
  IS_WIDE,
  LOCAL_IPV4,
  PEER_IPV4,
  PORTS,
  RECEIVE_QUEUE,
  ROW_WORDS,
  SEND_QUEUE,
  SINCE_ACK,
  SINCE_RECEIVED,
  SINCE_SENT,
  STANDING_MASK,
  STANDINGS,
  STATE,
} from './row.ts';

// Places in a message and in its tcp_info, in words.
const AT_PORTS = MESSAGE.localPort / 4;
const AT_LOCAL = MESSAGE.localAddress / 4;
const AT_PEER = MESSAGE.peerAddress / 4;
const AT_COOKIE = MESSAGE.cookie / 4;
const AT_RECEIVE_QUEUE = MESSAGE.receiveQueue / 4;
const AT_SEND_QUEUE = MESSAGE.sendQueue / 4;
const AT_INODE = MESSAGE.inode / 4;
const AT_ACKED = TCP_INFO.bytesAcked / 4;
const AT_SENT = TCP_INFO.lastDataSent / 4;
const AT_RECEIVED = TCP_INFO.lastDataReceived / 4;
const AT_ACK = TCP_INFO.lastAckReceived / 4;
/** The third word of `::ffff:10.0.0.5`. */
const MAPPED = 0xffff0000 | 0;
const WIDE_BYTES = 32;

/** One snapshot of one namespace's CLOSE_WAIT sockets. A socket becomes an object only when somebody asks for it. */
export class SocketTable implements SocketSink {
  namespace: NetworkNamespace;
  count = 0;
  /** Changes whenever the table is filled anew. */
  generation = 0;
  seenMs = 0;
  /** The edition of the owner map that the rows' groups come from. */
  ownersEdition = 0;
  /** How many rows have each standing. */
  standings = [0, 0, 0];
  words = new Int32Array(0);
  agesMs = new Float64Array(0);
  /** Room for `linkChains`. */
  links: Int32Array = new Int32Array(0);
  #wide = Buffer.alloc(0);
  #objects = new Map<number, TcpSocket>();
  readonly #rowsByCookie = new IntMap();
  readonly #rowsById = new Map<TcpSocket['id'], number>();
  #source: Buffer | undefined;
  #sourceWords: Int32Array = new Int32Array(0);
  /** Messages are nearly all laid out alike, so the last one's tcp_info shows where to look first. */
  #infoAt = 0;
  #infoHeader = 0;
  #messageBytes = 0;

  constructor(namespace: NetworkNamespace, expectedRows = 0) {
    this.namespace = namespace;
    this.#rowsByCookie.reserve(expectedRows);
    if (expectedRows > 0) this.#grow(2 * expectedRows);
  }

  /** A large leak has ended, and its memory should go back. */
  get isOversized(): boolean {
    return this.agesMs.length > 1024 + 64 * this.count;
  }

  clear(): void {
    this.count = 0;
    this.generation++;
    this.#objects.clear();
    this.#rowsByCookie.clear();
    this.#rowsById.clear();
  }

  addMessage(buffer: Buffer, start: number, end: number): void {
    if (buffer !== this.#source) this.#readFrom(buffer);
    const message = this.#sourceWords;
    const from = start >> 2;
    const row = this.count;
    if (row === this.agesMs.length) this.#grow();
    const cookieLow = message[from + AT_COOKIE] as number;
    const cookieHigh = message[from + AT_COOKIE + 1] as number;
    const inode = message[from + AT_INODE] as number;
    const isCounter = cookieHigh >>> 16 === 0 && (cookieLow | cookieHigh) !== 0;
    const twin = isCounter ? this.#rowsByCookie.set(cookieLow, row) : ABSENT;
    if (!isCounter || twin !== ABSENT) {
      this.#addOddMessage(parseDiagMessage(buffer, start, end), twin, cookieLow, cookieHigh);
      return;
    }

    const { words } = this;
    const at = row * ROW_WORDS;
    let state = 0;
    let addressAt = from;
    if (buffer[start] !== AF_INET) {
      state =
        isMapped(message, from + AT_LOCAL) && isMapped(message, from + AT_PEER) ? IS_FAMILY_6 : IS_FAMILY_6 | IS_WIDE;
      if (state & IS_WIDE) this.#keepWide(row, buffer, start + MESSAGE.localAddress);
      addressAt += 3;
    }
    words[at + COOKIE_LOW] = cookieLow;
    words[at + COOKIE_HIGH] = cookieHigh;
    words[at + INODE] = inode;
    words[at + PORTS] = message[from + AT_PORTS] as number;
    words[at + LOCAL_IPV4] = message[addressAt + AT_LOCAL] as number;
    words[at + PEER_IPV4] = message[addressAt + AT_PEER] as number;
    words[at + RECEIVE_QUEUE] = message[from + AT_RECEIVE_QUEUE] as number;
    words[at + SEND_QUEUE] = message[from + AT_SEND_QUEUE] as number;
    if (end - start !== this.#messageBytes || message[from + this.#infoAt - 1] !== this.#infoHeader) {
      this.#locateInfo(buffer, start, end);
    }
    if (this.#messageBytes > 0) {
      const info = from + this.#infoAt;
      state |= HAS_ACTIVITY;
      words[at + ACKED_LOW] = message[info + AT_ACKED] as number;
      words[at + ACKED_HIGH] = message[info + AT_ACKED + 1] as number;
      words[at + SINCE_SENT] = message[info + AT_SENT] as number;
      words[at + SINCE_RECEIVED] = message[info + AT_RECEIVED] as number;
      words[at + SINCE_ACK] = message[info + AT_ACK] as number;
    }
    words[at + STATE] = state;
    this.count = row + 1;
  }

  addSocket(socket: TcpSocket): void {
    const row = this.#rowsById.get(socket.id) ?? this.count;
    if (row === this.agesMs.length) this.#grow();
    if (row === this.count) this.count++;
    this.#rowsById.set(socket.id, row);
    this.#objects.set(row, socket);
    const { activity, inode = -1, unsentBytes = 0 } = socket;
    const words = this.words.subarray(row * ROW_WORDS);
    words[INODE] = inode;
    words[SEND_QUEUE] = unsentBytes;
    words[STATE] = IS_OBJECT | (activity ? HAS_ACTIVITY : 0);
    if (!activity) return;
    words[ACKED_LOW] = activity.ackedBytes;
    words[ACKED_HIGH] = activity.ackedBytes / 2 ** 32;
    words[SINCE_SENT] = activity.sinceSentMs;
    words[SINCE_RECEIVED] = activity.sinceReceivedMs;
    words[SINCE_ACK] = activity.sinceAckMs;
  }

  /** Where this table has the socket that `other` has in `row`. One that has been accepted since is another socket. */
  find(other: SocketTable, row: number): number {
    const theirs = other.words;
    const at = row * ROW_WORDS;
    if (((theirs[at + STATE] as number) & IS_OBJECT) === 0) {
      const found = this.#rowsByCookie.get(theirs[at + COOKIE_LOW] as number);
      const ours = found * ROW_WORDS;
      const isSame = found !== ABSENT && this.words[ours + COOKIE_HIGH] === theirs[at + COOKIE_HIGH];
      if (isSame) return (this.words[ours + INODE] === 0) === (theirs[at + INODE] === 0) ? found : ABSENT;
      if (this.#rowsById.size === 0) return ABSENT;
    }
    return this.findId(other.idOf(row));
  }

  /** Netlink's sockets come as objects too while there are MPTCP connections beside them, and keep their ids. */
  findId(id: TcpSocket['id']): number {
    const row = this.#rowsById.get(id) ?? (typeof id === 'number' ? this.#rowsByCookie.get(Math.abs(id) | 0) : ABSENT);
    return row !== ABSENT && this.idOf(row) === id ? row : ABSENT;
  }

  idOf(row: number): TcpSocket['id'] {
    const cookie = this.#unsigned(row, COOKIE_HIGH) * 2 ** 32 + this.#unsigned(row, COOKIE_LOW);
    return this.#objects.get(row)?.id ?? (this.#unsigned(row, INODE) === 0 ? -cookie : cookie);
  }

  localPortOf(row: number): number {
    return this.#objects.get(row)?.localPort ?? swapBytes(this.#unsigned(row, PORTS));
  }

  peerPortOf(row: number): number {
    return this.#objects.get(row)?.peerPort ?? swapBytes(this.#unsigned(row, PORTS) >>> 16);
  }

  localAddressOf(row: number): string {
    return this.#objects.get(row)?.localAddress ?? this.#address(row, LOCAL_IPV4);
  }

  peerAddressOf(row: number): string {
    return this.#objects.get(row)?.peerAddress ?? this.#address(row, PEER_IPV4);
  }

  familyOf(row: number): TcpSocket['family'] {
    return this.#objects.get(row)?.family ?? (this.#unsigned(row, STATE) & IS_FAMILY_6 ? 6 : 4);
  }

  sightingOf(row: number): Sighting {
    return {
      socket: this.#objects.get(row) ?? this.#decode(row),
      namespace: this.namespace,
      standing: STANDINGS[this.#unsigned(row, STATE) & STANDING_MASK] ?? 'new',
      ageMs: this.agesMs[row] ?? 0,
      graceMs: this.#unsigned(row, GRACE_MS),
      seenMs: this.seenMs,
    };
  }

  #decode(row: number): TcpSocket {
    const peerPort = this.peerPortOf(row);
    const hasActivity = (this.#unsigned(row, STATE) & HAS_ACTIVITY) !== 0;
    return {
      id: this.idOf(row),
      inode: this.#unsigned(row, INODE),
      family: this.familyOf(row),
      localAddress: this.localAddressOf(row),
      localPort: this.localPortOf(row),
      peerAddress: this.peerAddressOf(row),
      peerPort,
      unreadBytes: unreadIn(this.#unsigned(row, RECEIVE_QUEUE), peerPort),
      unsentBytes: this.#unsigned(row, SEND_QUEUE),
      activity: hasActivity
        ? {
            ackedBytes: this.#unsigned(row, ACKED_HIGH) * 2 ** 32 + this.#unsigned(row, ACKED_LOW),
            sinceSentMs: this.#unsigned(row, SINCE_SENT),
            sinceReceivedMs: this.#unsigned(row, SINCE_RECEIVED),
            sinceAckMs: this.#unsigned(row, SINCE_ACK),
          }
        : undefined,
    };
  }

  /** For a socket whose cookie is no counter, or has the low word of the one in the row `twin`. */
  #addOddMessage(socket: TcpSocket, twin: number, cookieLow: number, cookieHigh: number): void {
    if (twin !== ABSENT) this.#rowsByCookie.set(cookieLow, twin);
    // A busy table may list a socket twice.
    const isRepeat = twin !== ABSENT && this.words[twin * ROW_WORDS + COOKIE_HIGH] === cookieHigh;
    if (!isRepeat) this.addSocket(socket);
  }

  #unsigned(row: number, word: number): number {
    return (this.words[row * ROW_WORDS + word] as number) >>> 0;
  }

  #address(row: number, word: typeof LOCAL_IPV4 | typeof PEER_IPV4): string {
    if (this.#unsigned(row, STATE) & IS_WIDE) {
      return addressFromBytes(this.#wide, row * WIDE_BYTES + (word === PEER_IPV4 ? 16 : 0), 16);
    }
    IPV4_WORD[0] = this.#unsigned(row, word);
    return addressFromBytes(IPV4_BYTES, 0, 4);
  }

  #readFrom(buffer: Buffer): void {
    this.#source = buffer;
    this.#sourceWords = new Int32Array(buffer.buffer, buffer.byteOffset, buffer.length >> 2);
  }

  #locateInfo(buffer: Buffer, start: number, end: number): void {
    const info = findInfo(buffer, start + MESSAGE.attributes, end);
    const isWhole = info !== undefined && info.length >= TCP_INFO.bytesAcked + 8;
    this.#messageBytes = isWhole ? end - start : 0;
    if (!isWhole) return;
    this.#infoAt = (info.byteOffset - buffer.byteOffset - start) >> 2;
    this.#infoHeader = this.#sourceWords[(start >> 2) + this.#infoAt - 1] as number;
  }

  #keepWide(row: number, buffer: Buffer, start: number): void {
    const neededBytes = this.agesMs.length * WIDE_BYTES;
    if (this.#wide.length < neededBytes) {
      const wide = Buffer.alloc(neededBytes);
      this.#wide.copy(wide);
      this.#wide = wide;
    }
    for (let at = 0; at < WIDE_BYTES; at++) this.#wide[row * WIDE_BYTES + at] = buffer[start + at] as number;
  }

  // Pages that are never written take no memory, so large steps cost less than the copies that small ones leave behind.
  #grow(rows = Math.max(16, this.agesMs.length * 16)): void {
    const words = new Int32Array(rows * ROW_WORDS);
    words.set(this.words);
    this.words = words;
    this.agesMs = new Float64Array(rows);
    this.links = new Int32Array(rows);
  }
}

const IPV4_WORD = new Int32Array(1);
const IPV4_BYTES = Buffer.from(IPV4_WORD.buffer);

function swapBytes(port: number): number {
  return ((port & 0xff) << 8) | ((port >> 8) & 0xff);
}

function isMapped(message: Int32Array, at: number): boolean {
  return message[at] === 0 && message[at + 1] === 0 && message[at + 2] === MAPPED;
}
