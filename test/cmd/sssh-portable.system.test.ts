import assert from 'node:assert/strict';
import { mkdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { bin, ROOT, run } from '../support/processes.ts';
import { test } from '../support/sandbox.ts';
import { BASTION, SSH_NEEDS, startSshHosts, WHERE } from '../support/ssh-hosts.ts';
import { AS_A_MAC, ssshCommand, ssshUser } from '../support/sssh.ts';

const HIDE =
  'for folder in /proc /dev/shm "$0/node_modules/koffi"; do mount -t tmpfs -o ro none "$folder"; done; exec "$@"';
const withoutLinux = (command) => ['unshare', '-m', 'sh', '-ec', HIDE, ROOT, ...command];

test('sssh works with no /proc, /dev/shm or koffi, and a TMPDIR too long for a socket', SSH_NEEDS, async (t) => {
  const hosts = await startSshHosts(t);
  hosts.installKey('.ssh/id_ed25519');
  const env = { SSH_PROXY_ENDPOINT: BASTION, TMPDIR: join(hosts.home, 't'.repeat(80)) };
  mkdirSync(env.TMPDIR);
  const user = ssshUser(t, { hosts: '10.0.1.1', note: 'text' }, { home: hosts.home, env });
  const says = async (...args) => {
    const [node, ...rest] = ssshCommand('--inventory', 'hosts', ...args);
    const { status, stdout, stderr } = await user.start(withoutLinux([node, ...AS_A_MAC, ...rest]), { input: '' })
      .ended;
    assert.equal(status, 0, stderr);
    return stdout;
  };
  assert.match(await says('list'), /10.0.1.1/);
  assert.equal(await says('connect', '0', WHERE), '10.0.1.1\n');
  for (const transport of ['ssh2', 'openssh']) {
    assert.equal(
      await says('exec', '--debug', '--stdin', '--transport', transport, '0', '--', WHERE),
      '10.0.1.1: 10.0.1.1\n',
    );
    await says('put', '--transport', transport, '0', '--', 'note', transport);
    assert.equal(readFileSync(join(hosts.home, transport), 'utf8'), 'text');
  }
});

test('elsewhere than on Linux, each watchdog exits with one line', ['root'], async () => {
  for (const [name, expected] of [
    ['resreap', 3],
    ['nfscheck', 3],
  ]) {
    const { status, stdout, stderr } = await run(withoutLinux([process.execPath, ...AS_A_MAC, bin(name)]));
    assert.deepEqual([status, stdout], [expected, '']);
    assert.match(stderr, new RegExp(`^${name}: this command runs only on Linux[^\n]*\n$`));
  }
});
