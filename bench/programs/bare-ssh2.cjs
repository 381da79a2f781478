// bare-ssh2.cjs HOST KEY COMMAND FILE: the least that the ssh2 package can do for `exec --out-dir`.
const { createWriteStream, readFileSync } = require('node:fs');
const { Client } = require('ssh2');

const [host, key, command, file] = process.argv.slice(2);
const client = new Client().on('ready', () =>
  client.exec(command, (_, channel) =>
    channel.pipe(createWriteStream(file, { highWaterMark: 1 << 20 })).on('close', () => process.exit()),
  ),
);
client.connect({ host, username: 'root', privateKey: readFileSync(key) }).setNoDelay();
