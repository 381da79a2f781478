// The far end for the programs in this folder. It prints its two ports. The first closes after each reply, which is one
// byte for one byte and a long HTTP reply for more. The second keeps its connections, and given a key and a
// certificate it speaks TLS.
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { createServer as createTlsServer } from 'node:tls';

/** The close gets through behind the usual body. /big is too long for any client to take in unasked. */
function reply(connection, request) {
  const body = 'x'.repeat(request.includes('/big') ? 1_000_000 : 100_000);
  return `HTTP/1.1 200 OK\r\nConnection: ${connection}\r\nContent-Length: ${body.length}\r\n\r\n${body}`;
}
const ignore = () => {};

const closing = createServer((socket) =>
  socket.on('error', ignore).once('data', (request) => socket.end(request.length > 1 ? reply('close', request) : '!')),
);
const [key, cert] = process.argv.slice(2).map((path) => readFileSync(path));
const keeping = (key ? createTlsServer : createServer)({ key, cert }, (socket) => {
  socket.on('error', ignore).on('data', (request) => socket.writable && socket.write(reply('keep-alive', request)));
});
for (const server of [closing, keeping]) await once(server.listen(0, '127.0.0.1'), 'listening');
console.log(`ports ${closing.address().port} ${keeping.address().port}`);
