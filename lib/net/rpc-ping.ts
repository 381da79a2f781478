import { createSocket } from 'node:dgram';
import { connect } from 'node:net';
import { errorCode } from '../diag/errors.ts';
import { faultPoint } from '../diag/faults.ts';
import { track } from '../diag/resources.ts';

export interface RpcServer {
  address: string;
  port: number;
  protocol: 'tcp' | 'udp';
  program: number;
  version: number;
}

/** `wrong-service`: something is there, but not that program in that version. */
export type PingResult = 'answers' | 'refuses' | 'silent' | 'no-route' | 'wrong-service' | 'not-tried';

const LAST_FRAGMENT = 0x80000000;
const MAX_REPLY_BYTES = 1024;
const beforePing = faultPoint('rpc.ping', ['EMFILE', 'ENETUNREACH']);

/** Calls procedure 0, which every RPC service answers without doing anything. It never rejects. */
export function pingRpc(server: RpcServer, deadlineMs: number, stop?: AbortSignal): Promise<PingResult> {
  return new Promise((resolve) => {
    const id = Math.floor(Math.random() * 2 ** 31);
    const release = track('socket', 'RPC ping');
    let close: (() => void) | undefined = () => {};
    const finish = (result: PingResult) => {
      if (!close) return;
      clearTimeout(timer);
      stop?.removeEventListener('abort', abort);
      close();
      close = undefined;
      release();
      resolve(result);
    };
    const abort = () => finish('not-tried');
    const timer = setTimeout(finish, deadlineMs, 'silent');
    stop?.addEventListener('abort', abort);
    const onReply = (reply: Buffer) => finish(isAccepted(reply, id) ? 'answers' : 'wrong-service');
    const onError = (error: unknown) => finish(resultOf(error));
    try {
      beforePing();
      close = (server.protocol === 'udp' ? callByUdp : callByTcp)(server, nullCall(id, server), onReply, onError);
    } catch (error) {
      onError(error);
    }
  });
}

type Call = (
  server: RpcServer,
  call: Buffer,
  onReply: (reply: Buffer) => void,
  onError: (error: unknown) => void,
) => () => void;

const callByTcp: Call = ({ address, port }, call, onReply, onError) => {
  let received = Buffer.alloc(0);
  const socket = connect({ host: address, port }).on('error', onError);
  socket.write(Buffer.concat([words(LAST_FRAGMENT + call.length), call]));
  socket.on('end', () => onReply(received.subarray(4)));
  socket.on('data', (chunk) => {
    received = Buffer.concat([received, chunk]);
    const length = received.length >= 4 ? received.readUInt32BE(0) % LAST_FRAGMENT : 0;
    if (length > MAX_REPLY_BYTES || received.length >= length + 4) onReply(received.subarray(4));
  });
  return () => socket.destroy();
};

const callByUdp: Call = ({ address, port }, call, onReply, onError) => {
  const socket = createSocket(address.includes(':') ? 'udp6' : 'udp4');
  socket
    .on('error', onError)
    .on('message', onReply)
    .on('connect', () => socket.send(call));
  socket.connect(port, address);
  return () => socket.close();
};

// RFC 5531: id, CALL, RPC version 2, program, version, procedure 0, and empty credentials and verifier.
function nullCall(id: number, { program, version }: RpcServer): Buffer {
  return words(id, 0, 2, program, version, 0, 0, 0, 0, 0);
}

// id, REPLY, MSG_ACCEPTED, a verifier (flavour, length, bytes), SUCCESS.
export function isAccepted(reply: Buffer, id: number): boolean {
  const word = (offset: number) => (offset + 4 <= reply.length ? reply.readUInt32BE(offset) : Number.NaN);
  return word(0) === id && word(4) === 1 && word(8) === 0 && word(20 + Math.ceil(word(16) / 4) * 4) === 0;
}

function words(...values: number[]): Buffer {
  const buffer = Buffer.alloc(values.length * 4);
  for (const [at, value] of values.entries()) buffer.writeUInt32BE(value, at * 4);
  return buffer;
}

function resultOf(error: unknown): PingResult {
  const code = errorCode(error);
  if (code === 'ECONNREFUSED' || code === 'ECONNRESET' || code === 'EPIPE') return 'refuses';
  if (code === 'EHOSTUNREACH' || code === 'ENETUNREACH') return 'no-route';
  return code === 'ETIMEDOUT' ? 'silent' : 'not-tried';
}
