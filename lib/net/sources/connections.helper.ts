// Prints, as JSON, systeminformation's TCP connections in the state named by the argument.
import { type AddressInfo, createServer } from 'node:net';
import { networkConnections } from 'systeminformation/network-connections';

// The library returns an empty list when it fails, so it must find a socket that we know exists.
const canary = createServer().listen(0, '127.0.0.1', async () => {
  const connections = (await networkConnections()) ?? [];
  const port = String((canary.address() as AddressInfo).port);
  const isCanary = (connection: (typeof connections)[number]) =>
    connection.pid === process.pid && connection.localPort === port;
  canary.close();
  if (!connections.some(isCanary)) {
    console.error('it cannot list sockets with their owners; install net-tools');
    process.exitCode = 1;
    return;
  }
  const wanted = connections.filter(
    (connection) =>
      connection.protocol.startsWith('tcp') && connection.state === process.argv[2] && !isCanary(connection),
  );
  console.log(JSON.stringify(wanted));
});
