import { Writable } from 'node:stream';
import type { Connection } from './login.ts';

/**
 * A command's stdin that takes more only once the last has left this process. ssh2 heeds only the server's window
 * (RFC 4254, 5.2), and would queue 2 MiB for each host in front of a slow link.
 */
export function pacedInput(opening: Promise<Writable>, connection: Connection): Writable {
  const send = async (data: Buffer, done: () => void) => {
    (await opening).write(data, () => connection.afterSending(done));
  };
  return new Writable({
    write: (chunk, _, done) => void send(chunk, done),
    // Small writes share one of ssh's packets.
    writev: (pieces, done) => void send(Buffer.concat(pieces.map(({ chunk }) => chunk)), done),
    final: (done) => void opening.then((channel) => channel.end()).then(() => done()),
  });
}
