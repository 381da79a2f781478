// slow-link.mjs ADDRESS HOST ROUND_TRIP_MS: carries ADDRESS:22 to HOST:22, late. Not every kernel has netem.
import { connect, createServer } from 'node:net';

const [address, host, roundTripMs] = process.argv.slice(2);
const later = (action) => setTimeout(action, roundTripMs / 2);

function carry(from, to) {
  from.on('data', (chunk) => later(() => to.write(chunk)));
  from.on('end', () => later(() => to.end()));
  from.on('error', () => later(() => to.destroy()));
}

createServer({ noDelay: true, allowHalfOpen: true }, (near) => {
  const far = connect({ host, port: 22, noDelay: true, allowHalfOpen: true });
  carry(near, far);
  carry(far, near);
}).listen(22, address, () => console.log('listening'));
