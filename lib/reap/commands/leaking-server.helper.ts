// The demo's culprit: a server that never closes a connection, and five clients that leave.
import { type AddressInfo, connect, createServer } from 'node:net';

const CLIENTS = 5;
let left = 0;

process.title = 'leaking-server';
process.stdin.on('end', () => process.exit()).resume();

const server = createServer({ allowHalfOpen: true }, (connection) => {
  connection.resume().on('end', () => {
    if (++left === CLIENTS) console.log(`${CLIENTS} clients`);
  });
});
server.listen(0, '127.0.0.1', () => {
  for (let count = 0; count < CLIENTS; count++) {
    const client = connect((server.address() as AddressInfo).port, '127.0.0.1', () => client.destroy());
  }
});
