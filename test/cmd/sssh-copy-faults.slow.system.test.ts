import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import * as fs from 'node:fs';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { listen, mustRun, writeInto } from '../support/processes.ts';
import { test } from '../support/sandbox.ts';
import { addAccount, bootLocal } from '../support/ssh-accounts.ts';
import { SSH_NEEDS, startSshHosts } from '../support/ssh-hosts.ts';
import { describeTree } from '../support/ssh-trees.ts';
import { ssshUser } from '../support/sssh.ts';
import { until } from '../support/wait.ts';

const [CURRENT, OLD, BARE, RIGID] = [11, 12, 13, 14].map((last) => `127.0.0.${last}`);
const SERVERS = {
  [CURRENT]: '',
  [OLD]: 'Subsystem sftp internal-sftp -P copy-data',
  [BARE]: 'ForceCommand internal-sftp -P copy-data',
  [RIGID]: 'ForceCommand internal-sftp -P setstat,fsetstat',
};

/** A way to a server that breaks once `line.bytesLeft` have gone there. */
async function fragileLine(t, address) {
  const line = { bytesLeft: Number.POSITIVE_INFINITY };
  const carry = (near) => {
    const far = connect(22, address).on('error', () => {});
    far.pipe(near);
    near.on('close', () => far.destroy());
    near.on('data', (chunk) => ((line.bytesLeft -= chunk.length) < 0 ? near.destroy() : far.write(chunk)));
  };
  line.login = `bob@127.0.0.1:${await listen(t, createServer(carry))}`;
  return line;
}

test('copies that meet trouble', [...SSH_NEEDS, 'getfacl'], async (t) => {
  const hosts = await startSshHosts(t);
  const home = addAccount(hosts, 'bob', 2001);
  await Promise.all(Object.entries(SERVERS).map(([address, config]) => bootLocal(hosts, address, { config })));
  hosts.installKey('.ssh/id_ed25519');
  const user = ssshUser(t, {}, { home: hosts.home });
  const put = (login, ...args) => ['put', '--hosts', login.includes('@') ? login : `bob@${login}`, ...args];
  const bobs = (name, content, mode) => {
    fs.chownSync(writeInto(home, name, content, mode), 2001, 2001);
    return join(home, name);
  };
  const big = randomBytes(3_000_000);
  user.write('big', big);

  await t.test('a lost connection leaves the old content whole', async (t) => {
    for (const [address, transport] of [
      [CURRENT, 'ssh2'],
      [CURRENT, 'openssh'],
      [OLD, 'ssh2'],
    ]) {
      const line = await fragileLine(t, address);
      for (const size of [100_000, 3_000_000]) {
        const file = bobs('kept', 'old');
        user.write('new', big.subarray(0, size));
        line.bytesLeft = size * 0.9;
        const said = await user.fails(1, ...put(line.login, '--transport', transport, '--', 'new', 'kept'));
        assert.match(said, /connection was lost/);
        assert.equal(fs.readFileSync(file, 'utf8'), 'old');
      }
      if (address === CURRENT) await until(() => fs.readdirSync(home).join() === 'kept');
    }
  });

  await t.test('a disk that fills up leaves the old content whole', async (t) => {
    fs.mkdirSync(join(home, 'small'));
    await mustRun(['mount', '-t', 'tmpfs', '-o', 'size=4m,uid=2001', 'small', join(home, 'small')]);
    t.after(() => mustRun(['umount', '-l', join(home, 'small')]));
    user.write('little', big.subarray(0, 100_000));
    for (const [address, source, taken] of [
      [CURRENT, 'big', 0],
      [OLD, 'big', 0],
      [BARE, 'big', 2_000_000],
      [CURRENT, 'little', 4_150_000],
    ]) {
      const file = bobs('small/kept', 'old');
      bobs('small/filler', Buffer.alloc(taken));
      assert.match(await user.fails(1, ...put(address, '--', source, 'small/kept')), /full/);
      assert.deepEqual(
        [fs.readFileSync(file, 'utf8'), fs.readdirSync(join(home, 'small'))],
        ['old', ['filler', 'kept']],
      );
    }
  });

  await t.test('a put that is run again gives the tree that an unbroken one does', async (t) => {
    for (const name of ['index', 'vendor/a', 'vendor/deep/b']) user.write(`site/${name}`, name, 0o444);
    user.write('site/vendor/video', big);
    for (const name of ['vendor', 'vendor/deep']) fs.chmodSync(join(hosts.home, 'site', name), 0o555);
    fs.chmodSync(join(hosts.home, 'site'), 0o775);
    await user.says(...put(CURRENT, '-r', '--', 'site', 'unbroken'));
    const expected = describeTree(join(home, 'unbroken'));

    const line = await fragileLine(t, CURRENT);
    line.bytesLeft = 1_000_000;
    await user.fails(1, ...put(line.login, '-r', '--', 'site', 'release'));
    line.bytesLeft = Number.POSITIVE_INFINITY;
    for (const flags of [['--failed'], []]) {
      await user.says(...put(line.login, '-r', ...flags, '--', 'site', 'release'));
      assert.deepEqual(describeTree(join(home, 'release')), expected);
    }

    // A folder that someone else has made there since is one to copy into.
    await mustRun(['sh', '-ec', 'rm -r release; install -d -o 2001 release'], { cwd: home });
    await user.says(...put(line.login, '-r', '--', 'site', 'release'));
    assert.deepEqual(describeTree(join(home, 'release/site')), expected);
  });

  await t.test('a running program is replaced, unless that would part it from its hard link', async () => {
    const program = bobs('program', fs.readFileSync('/bin/cat'), 0o750);
    const running = user.start([program]);
    running.child.stdin.write('up\n');
    await running.prints(/up/);
    fs.linkSync(program, `${program}-twin`);
    assert.match(await user.fails(1, ...put(CURRENT, '--', 'big', 'program')), /it is running, .*hard links/);
    fs.rmSync(`${program}-twin`);
    await user.says(...put(CURRENT, '--', 'big', 'program'));
    assert.deepEqual([fs.readFileSync(program).equals(big), fs.statSync(program).mode & 0o7777], [true, 0o750]);
  });

  await t.test('a server that sets no attributes still gets whole files and usable folders', async () => {
    user.write('tree/small', 'new');
    user.write('tree/large', big);
    await user.says(...put(RIGID, '-r', '--', 'tree', '.'));
    for (const name of ['small', 'large']) bobs(`tree/${name}`, Buffer.alloc(4_000_000));
    await user.says(...put(RIGID, '-r', '--', 'tree', '.'));
    const withoutOwners = (root) => describeTree(join(root, 'tree')).join().replaceAll('2001,2001', '0,0');
    assert.equal(withoutOwners(home), withoutOwners(hosts.home));
  });

  await t.test('get copies what it can, and names all the rest', async () => {
    for (const name of ['a.log', 'z.log', 'open/b']) writeInto(home, `log/${name}`, name, 0o644);
    for (const name of ['m.log', 'n.log', 'shut/c']) writeInto(home, `log/${name}`, name, 0o600);
    fs.chmodSync(join(home, 'log/shut'), 0o744);
    const said = await user.fails(1, 'get', '-r', '--hosts', `bob@${CURRENT}`, '--', 'absent', 'log/*', 'back');
    assert.deepEqual(said.match(/(?<=^127.*")\S+(?=")/gm).sort(), ['absent', 'log/m.log', 'log/n.log', 'log/shut']);
    assert.match(said, /^failed: .*"absent"; and 3 more$/m);
    const got = fs.readdirSync(join(hosts.home, 'back', CURRENT), { recursive: true });
    assert.deepEqual(got.sort(), ['a.log', 'open', 'open/b', 'shut', 'z.log']);
  });
});
