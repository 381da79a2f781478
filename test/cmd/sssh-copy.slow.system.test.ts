import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import {
  chmodSync,
  chownSync,
  readdirSync,
  readFileSync,
  readlinkSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { atTerminal, mustRun } from '../support/processes.ts';
import { test } from '../support/sandbox.ts';
import { BASTION, SSH_NEEDS, startSshHosts } from '../support/ssh-hosts.ts';
import { ssshCommand, ssshUser } from '../support/sssh.ts';
import { until } from '../support/wait.ts';

/** Each address has a folder of its own, `remote/ADDRESS`, in which SFTP starts. */
async function setUp(t, transport, addresses = ['10.0.1.1', '10.0.1.2']) {
  const hosts = await startSshHosts(t);
  hosts.installKey('.ssh/id_ed25519');
  const user = ssshUser(t, {}, { home: hosts.home, env: { SSH_PROXY_ENDPOINT: BASTION } });
  const remote = (address, ...parts) => join(hosts.home, 'remote', address, ...parts);
  for (const address of addresses) user.write(`remote/${address}/motd`, address);
  const config = addresses.map(
    (address) => `Match LocalAddress ${address}\nForceCommand internal-sftp -d ${remote(address)}`,
  );
  const boot = () => hosts.boot('private', { matches: config.join('\n') });
  await boot();
  const copy = (verb, ...args) => [verb, '--hosts', addresses.join(), '--transport', transport, ...args];
  return { hosts, user, remote, copy, boot };
}

const listing = (folder) =>
  mustRun(['sh', '-c', 'find . -printf "%p %y %m %l\\n" -type f -exec cksum {} \\; | sort'], { cwd: folder });

for (const transport of ['ssh2', 'openssh']) {
  test(`${transport}: a tree goes there and back with its modes, links and odd names`, SSH_NEEDS, async (t) => {
    const { hosts, user, remote, copy } = await setUp(t, transport);
    const site = join(hosts.home, 'site');
    user.write('site/big', randomBytes(3_000_001), 0o640);
    user.write('site/exact', randomBytes(65_536));
    user.write('site/a b/$(touch x)\n-é', '', 0o755);
    writeFileSync(Buffer.concat([Buffer.from(`${site}/latin`), Buffer.of(0xe9)]), 'not UTF-8');
    symlinkSync('big', join(site, 'link'));
    chmodSync(join(site, 'a b'), 0o750);

    assert.match(await user.says(...copy('put', '-r', '--', 'site', '~')), /^(10.0.1.\d: 5 files, 2.9 MiB\n){2}$/);
    assert.equal(hosts.connections('bastion'), 1);
    for (const _ of ['new', 'over the old']) await user.says(...copy('get', '-r', '--', 'site', 'mo*', 'back'));
    for (const address of ['10.0.1.1', '10.0.1.2']) {
      assert.equal(await listing(remote(address, 'site')), await listing(site));
      assert.equal(await listing(join(hosts.home, 'back', address, 'site')), await listing(site));
      assert.equal(readFileSync(join(hosts.home, 'back', address, 'motd'), 'utf8'), address);
    }
  });

  test(`${transport}: a full disk leaves the old file, and --failed takes that host up`, SSH_NEEDS, async (t) => {
    const { user, remote, copy, boot } = await setUp(t, transport);
    await mustRun(['mount', '-t', 'tmpfs', '-o', 'size=64k', 'small', remote('10.0.1.2')]);
    t.after(() => mustRun(['umount', '-l', remote('10.0.1.2')]));
    // A server sees only the mounts from before its start.
    await boot();
    user.write('remote/10.0.1.2/motd', 'old');
    user.write('new', randomBytes(500_000));
    assert.match(
      await user.fails(1, ...copy('put', '--', 'new', 'motd')),
      /^failed: 10.0.1.2: cannot write "motd": .*disk full/,
    );
    assert.deepEqual(
      [readdirSync(remote('10.0.1.2')), readFileSync(remote('10.0.1.2', 'motd'), 'utf8')],
      [['motd'], 'old'],
    );
    await mustRun(['mount', '-o', 'remount,size=1m', remote('10.0.1.2')]);
    assert.equal(await user.says(...copy('put', '--failed', '--', 'new', 'motd')), '10.0.1.2: 1 file, 488 KiB\n');
  });

  test(
    `${transport}: a copy that is cut off leaves nothing, and a server without SFTP says so`,
    SSH_NEEDS,
    async (t) => {
      const { hosts, user, remote, copy } = await setUp(t, transport, ['10.0.1.1']);
      await mustRun(['truncate', '-s', '50G', 'huge', remote('10.0.1.1', 'vast')], { cwd: hosts.home });
      const putting = user.start(ssshCommand(...copy('put', '--', 'huge', '.')));
      await until(() => readdirSync(remote('10.0.1.1')).length === 3);
      assert.match((await putting.stop('SIGINT')).stderr, /^interrupted: 10.0.1.1\n1 host/);
      // sshd may still be working through what was sent.
      await until(() => readdirSync(remote('10.0.1.1')).length === 2);
      assert.match(await user.fails(1, ...copy('get', '--timeout', '0.5', '--', 'vast', 'back')), /1 timed out/);
      assert.deepEqual(
        readdirSync(join(hosts.home, 'back')).flatMap((name) => readdirSync(join(hosts.home, 'back', name))),
        [],
      );

      await hosts.boot('private', { config: 'Subsystem other internal-sftp', keepsKeys: true });
      assert.match(await user.fails(1, ...copy('get', '--', 'motd', 'back')), /unreachable: .*has no sftp subsystem/);
    },
  );
}

test(
  'put writes through a link and keeps the owner; get brings no setuid bit and no link that leads out',
  SSH_NEEDS,
  async (t) => {
    const { hosts, user, remote, copy } = await setUp(t, 'ssh2', ['10.0.1.1']);
    const there = (name) => remote('10.0.1.1', name);
    chownSync(there('motd'), 33, 33);
    for (const [target, name] of [
      ['motd', 'alias'],
      ['/etc', 'absolute'],
      ['../..', 'up'],
    ])
      symlinkSync(target, there(name));
    chmodSync(user.write('new', 'text'), 0o4750);
    await user.says(...copy('put', '--', 'new', 'alias'));
    const { uid, mode } = statSync(there('motd'));
    assert.deepEqual(
      [readlinkSync(there('alias')), readFileSync(there('motd'), 'utf8'), uid, mode & 0o7777],
      ['motd', 'text', 33, 0o600],
    );

    chmodSync(there('motd'), 0o4750);
    const { status, stderr } = await user.run(copy('get', '-r', '--', '.', '/proc/version', 'back'));
    const back = join(hosts.home, 'back/10.0.1.1');
    assert.deepEqual(
      [status, stderr.match(/left out the link/g).length, readdirSync(back)],
      [0, 2, ['alias', 'motd', 'version']],
    );
    assert.equal(statSync(join(back, 'motd')).mode & 0o7777, 0o750);
    assert.equal(readFileSync(join(back, 'version'), 'utf8'), readFileSync('/proc/version', 'utf8'));

    for (const [args, message] of [
      [['put', '--', 'new', 'absent/'], /there is no folder "absent\/"/],
      [['put', '--', 'new', 'absent/new'], /cannot write "absent\/new": no such file/],
      [['get', '--', 'absent', 'back'], /there is no file "absent"/],
      [['get', '--', '.', 'back'], /is a folder; add -r/],
      [['get', '--', '/dev/zero', 'back'], /neither a file nor a folder/],
    ])
      assert.match(await user.fails(1, ...copy(...args)), message);
  },
);

test("~NAME is that user's home, as with scp", SSH_NEEDS, async (t) => {
  const { hosts, user, remote, copy } = await setUp(t, 'ssh2', ['10.0.1.1']);
  user.write('notes/new', 'text');
  await user.says(...copy('put', '--', 'notes/new', '~deploy'));
  await user.says(...copy('get', '--', '~deploy/notes/n*', 'back'));
  assert.match(await user.fails(1, ...copy('put', '--', 'notes/new', '~absent')), /cannot find the home of absent/);
  const contents = ['new', 'back/10.0.1.1/new'].map((path) => readFileSync(join(hosts.home, path), 'utf8'));
  assert.deepEqual([contents, readdirSync(remote('10.0.1.1'))], [['text', 'text'], ['motd']]);

  user.write('remote/10.0.1.1/~deploy', 'a file');
  await user.says(...copy('get', '--', '~deploy', 'back'));
  assert.equal(readFileSync(join(hosts.home, 'back/10.0.1.1/~deploy'), 'utf8'), 'a file');
});

test('memory stays bounded, and a terminal shows progress', [...SSH_NEEDS, 'script'], async (t) => {
  const { hosts, user, copy } = await setUp(t, 'ssh2', ['10.0.1.1']);
  await mustRun(['truncate', '-s', '300M', 'large'], { cwd: hosts.home });
  const peak = 'data:text/javascript,process.on("exit",()=>console.error("peak "+process.resourceUsage().maxRSS))';
  for (const args of [copy('put', '--', 'large', '.'), copy('get', '--', 'large', 'back')]) {
    const { stdout } = await user.start(
      atTerminal([process.execPath, '--import', peak, ...ssshCommand(...args).slice(1)]),
    ).ended;
    assert.match(stdout, /0 of 1 done; [\d.]+ MiB copied[\s\S]*1 file, 300 MiB/);
    assert.ok(Number(/peak (\d+)/.exec(stdout)[1]) < 250_000, stdout.slice(-100));
  }
});
