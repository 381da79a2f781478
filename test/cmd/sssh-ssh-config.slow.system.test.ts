import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { mustRun, run } from '../support/processes.ts';
import { test } from '../support/sandbox.ts';
import { askpass } from '../support/ssh-accounts.ts';
import { BASTION, PUBLIC, SSH_NEEDS, startSshHosts } from '../support/ssh-hosts.ts';
import { AS_A_MAC, ssshCommand, ssshUser } from '../support/sssh.ts';

test("one host's slow ssh config is no answer for another", SSH_NEEDS, async (t) => {
  const hosts = await startSshHosts(t);
  hosts.installKey('.ssh/id_ed25519');
  const config = `Host 10.*\n ProxyJump ${BASTION}\nMatch host lab* exec "sleep 60"\n User lab\n`;
  // As many as are asked at once, so that the host behind the jump gets its turn only after they have timed out.
  const user = ssshUser(t, { '.ssh/config': config, hosts: 'lab[1-8]\n10.0.1.1', slow: 'lab1' }, { home: hosts.home });
  await user.says('--inventory', 'hosts', 'exec', '10.0.1.1', '--', 'true');
  const [forgotten, unsure, stopped] = await Promise.all([
    user.says('--inventory', 'hosts', 'forget', BASTION),
    user.fails(1, '--inventory', 'slow', 'forget', 'gate'),
    user.fails(1, '--inventory', 'hosts', 'exec', '--all', '--', 'true'),
  ]);
  assert.match(forgotten, /^Forgot the host key of 203.0.113.10/);
  assert.doesNotMatch(
    readFileSync(join(hosts.home, '.sssh/known_hosts'), 'utf8'),
    new RegExp(hosts.hostKey('bastion').replaceAll('+', '\\+')),
  );
  assert.match(unsure, /cannot tell whether "gate" is a jump host: ssh is too slow .* for lab1/);
  assert.match(stopped, /ssh is too slow to read its config for lab\d/);
});

test('on a Mac, a key whose passphrase may be in the keychain is left to ssh', SSH_NEEDS, async (t) => {
  const hosts = await startSshHosts(t);
  const user = ssshUser(t, {}, { home: hosts.home });
  await mustRun(['ssh-keygen', '-p', '-N', 'sesame', '-f', hosts.installKey('.ssh/id_ed25519')]);
  // As Apple's ssh does, this one opens the key unasked, and does not print the setting or its guard.
  const ssh = `#!/bin/sh\n[ "$1" = -G ] && { /usr/bin/ssh "$@" | grep -v ^ignoreunknown; exit; }\nexec /usr/bin/ssh $KEYCHAIN "$@"`;
  const PATH = `${dirname(user.write('bin/ssh', ssh, 0o755))}:${process.env.PATH}`;
  user.write('.ssh/config', 'IgnoreUnknown UseKeychain\nUseKeychain yes\n');
  const [node, ...rest] = ssshCommand('exec', '--hosts', `${BASTION},${PUBLIC}`, '--', 'true');
  for (const [KEYCHAIN, count] of [
    [`-i ${hosts.key}`, 0],
    ['', 1],
  ]) {
    const asking = askpass(user, 'sesame');
    const { stderr } = await run([node, ...AS_A_MAC, ...rest], { env: { ...user.env, ...asking.env, PATH, KEYCHAIN } });
    assert.match(stderr, /2 ok/);
    assert.equal(asking.questions().length, count);
  }
});
