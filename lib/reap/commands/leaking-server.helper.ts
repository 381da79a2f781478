// The demo's culprit: a server that asks a backend for something ten times a second, and never closes the connection.
import { writeFileSync } from 'node:fs';
import type { AddressInfo } from 'node:net';

// Not imported, since the bundler would rename it in the line that the demo shows.
const net: typeof import('node:net') = require('node:net');

const FIRST_LEAKS = 5;
let leaked = 0;

// Not process.title, which would hide from a trace where the inspector listens.
writeFileSync('/proc/self/comm', 'leaking-server');
process.stdin.on('end', () => process.exit()).resume();

const backend = net.createServer((connection) => connection.end(() => connection.destroy()));

function askBackend(): void {
  const { port } = backend.address() as AddressInfo;
  const connection = net.connect({ host: '127.0.0.1', port, allowHalfOpen: true });
  connection.resume().on('end', () => ++leaked === FIRST_LEAKS && console.log('leaking'));
}

backend.listen(0, '127.0.0.1', () => setInterval(askBackend, 100));
