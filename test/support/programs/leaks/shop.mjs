// node shop.mjs CLOSING_PORT KEEPING_PORT. A trace must name each line marked LEAK, and none marked OK.
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import {
  closeSync,
  createReadStream,
  createWriteStream,
  open,
  openSync,
  promises,
  ReadStream,
  readFileSync,
} from 'node:fs';
import { Agent, get } from 'node:http';
import { connect, createServer, Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';

const [closing, keeping] = process.argv.slice(2).map(Number);
const host = '127.0.0.1';
const kept = [];
const agent = new Agent({ keepAlive: true });
const ignore = () => {};
const hookable = () => [
  Socket.prototype.connect,
  Error.stackTraceLimit,
  ReadStream.prototype._construct,
  'bytesRead' in ReadStream.prototype,
];
const untouched = hookable();

const server = createServer({ allowHalfOpen: true }, (socket) => kept.push(socket)); // LEAK handler
await once(server.listen(0, host), 'listening');

async function round() {
  connect({ host, port: closing, allowHalfOpen: true }).on('error', ignore).resume().write('?'); // LEAK socket
  connect({ host, port: closing }).on('error', ignore).resume().write('?'); // OK
  connect({ host, port: server.address().port }).on('connect', destroy); // OK
  createSocket('udp4').send('?', closing, host); // LEAK datagrams
  const datagrams = createSocket('udp4');
  datagrams.send('?', closing, host, () => datagrams.close()); // OK
  kept.push(openSync('/etc/passwd')); // LEAK file
  closeSync(openSync('/etc/passwd')); // OK
  readFileSync('/etc/passwd'); // OK
  open('/etc/passwd', ignore); // LEAK callback
  kept.push(await promises.open('/etc/passwd')); // LEAK handle
  await (await promises.open('/etc/passwd')).close(); // OK
  kept.push(createReadStream('/etc/passwd')); // LEAK stream
  await once(createReadStream('/etc/passwd').resume(), 'close'); // OK
  createWriteStream('/dev/null').write('?'); // LEAK writer
  await once(createWriteStream('/dev/null').end('?'), 'close'); // OK
  await (await fetch(`http://${host}:${keeping}`)).text(); // OK
  await sleep(5);
  kept.push(await fetch(`http://${host}:${keeping}/big`)); // LEAK fetch, on the connection that it borrows

  const [whole] = await once(get({ host, port: keeping, agent }), 'response'); // OK, though it opens the connection
  await once(whole.resume(), 'close');
  kept.push(await once(get({ host, port: keeping, agent }), 'response')); // LEAK borrower
}

function destroy() {
  this.destroy();
}

for (let count = 1; ; count++) {
  await round();
  const isHooked = hookable().some((value, at) => value !== untouched[at]);
  console.log(`round ${count} ${isHooked ? 'hooked' : 'plain'}`);
  await sleep(100);
}
