import assert from 'node:assert/strict';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { constants } from 'node:os';
import { test } from 'node:test';
import { isAccepted, pingRpc } from '../../../lib/net/rpc-ping.ts';
import { classifyAnswer } from '../../../lib/nfs/classify.ts';
import { mountUnitName, parseFstab } from '../../../lib/nfs/definitions.ts';
import { findRecipe } from '../../../lib/nfs/heal/recipe.ts';
import { serverOf } from '../../../lib/nfs/hints.ts';
import { isOfType, MountTable } from '../../../lib/nfs/mount-table.ts';
import { advance } from '../../../lib/nfs/watch/changes.ts';
import { parseMountinfo, toRaw } from '../../../lib/proc/mountinfo.ts';
import { freePort, listen } from '../../support/processes.ts';
import { fc, forAll, nastyText } from '../../support/property.ts';

const escaped = (text) =>
  text.replace(/[ \t\n\\#]/g, (character) => `\\${character.charCodeAt(0).toString(8).padStart(3, '0')}`);
const tableOf = (...rows) =>
  new MountTable(
    parseMountinfo(
      rows.map(([id, parent, path, type]) => `${id} ${parent} 0:${id} / ${path} rw - ${type} s rw`).join('\n'),
    ),
  );

test('any path and source survive the mount table and fstab', () =>
  forAll(nastyText, nastyText, fc.subarray(['shared:1 ', 'master:2 ']), (name, source, tags) => {
    const path = `/mnt/x${name.replaceAll('/', '')}`;
    const [mount] = parseMountinfo(
      toRaw(`9 1 0:4 / ${escaped(path)} ro ${tags.join('')}- nfs ${escaped(source)} rw,hard\n`),
    );
    assert.deepEqual([mount.path, mount.source, mount.fstype, mount.isReadOnly], [path, source, 'nfs', true]);
    assert.deepEqual(parseFstab(` s${escaped(source)}\t${escaped(path)}  nfs`).entries, [
      { source: `s${source}`, path, fstype: 'nfs', options: ['defaults'] },
    ]);
  }));

test('the server comes from the mount options, IPv6 too', () => {
  const server = (options) => serverOf(parseMountinfo(`9 1 0:4 / /m rw - nfs4 [fd00::1]:/srv rw,${options}`)[0]);
  assert.deepEqual(server('vers=4.2,proto=tcp6,port=0,clientaddr=::1,addr=fd00::1'), {
    address: 'fd00::1',
    port: 2049,
    protocol: 'tcp',
    program: 100003,
    version: 4,
  });
  assert.deepEqual(server('vers=3,proto=udp,mountport=1,port=2050,addr=10.0.0.1'), {
    address: '10.0.0.1',
    port: 2050,
    protocol: 'udp',
    program: 100003,
    version: 3,
  });
  assert.equal(server('proto=rdma,addr=10.0.0.1'), undefined);
});

test('a path is on the mount that the kernel would reach', async () => {
  const table = tableOf(
    [1, 0, '/', 'ext4'],
    [2, 1, '/a/b', 'nfs'],
    [3, 1, '/a', 'tmpfs'],
    [4, 1, '/c', 'nfs'],
    [5, 4, '/c', 'nfs4'],
    [6, 1, '/d', 'nfs'],
    [7, 6, '/d/e', 'nfs'],
  );
  assert.deepEqual(
    ['/a/b/x', '/ab', '/c/x', '/d/e'].map((path) => table.at(path).id),
    [3, 1, 5, 7],
  );
  assert.deepEqual(
    table.visible().map(({ id }) => id),
    [1, 3, 5, 6, 7],
  );
  assert.match(await findRecipe(table.at('/c'), table), /stacked on another mount/);
  assert.match(await findRecipe(table.at('/d'), table), /\/d\/e is mounted inside it/);
  assert.deepEqual(
    ['nfs', 'nfsd', 'nfs4', 'fuse.sshfs', 'fusectl', 'fuseblk'].filter((type) => isOfType(type, ['nfs', 'fuse'])),
    ['nfs', 'fuse.sshfs'],
  );
  assert.equal(mountUnitName('/.mnt/my-data é'), '\\x2emnt-my\\x2ddata\\x20\\xc3\\xa9.mount');
});

test('each measured pattern of errors has its status', () => {
  const { ESTALE, EACCES, EIO, ENODEV, EMFILE, ENOSPC } = constants.errno;
  const status = (stat, statfs, opendir, write = 0) =>
    classifyAnswer({ errnos: { stat, statfs, opendir, write }, latencyMs: 1 }, 100).status;
  for (const [errnos, expected] of [
    [[0, 0, 0], 'ok'],
    [[0, 0, EACCES], 'ok'],
    [[0, 0, ESTALE], 'stale'],
    [[EACCES, EACCES, ESTALE], 'stale'],
    [[0, EACCES, EACCES], 'denied'],
    [[0, 0, 0, ENOSPC], 'denied'],
    [[0, EIO, ESTALE], 'unreachable'],
    [[ENODEV, 0, 0], 'unreachable'],
    [[0, 512, 0], 'unreachable'],
  ]) {
    assert.equal(status(...errnos), expected, errnos.join());
  }
  assert.throws(() => status(0, 0, EMFILE), /cannot probe/);
});

test('an alarm takes failures in a row, and dates from the first of them', () => {
  let states = new Map();
  const changes = ['ok', 'hung', 'ok', 'slow', 'hung', 'stale', 'ok', undefined].flatMap((status, second) => {
    const step = advance(states, status ? [{ path: '/m', status }] : [], { failuresToAlarm: 2, nowMs: second * 1000 });
    states = step.states;
    return step.changes.map(({ from, to, lastedMs }) => `${second}: ${from} ${lastedMs} ${to}`);
  });
  assert.deepEqual(changes, [
    '0: new 0 ok',
    '4: ok 3000 hung',
    '5: hung 2000 stale',
    '6: stale 1000 ok',
    '7: ok 1000 gone',
  ]);
});

test('the RPC ping tells answering, silent, refusing and foreign servers apart', async (t) => {
  const ping = (port, protocol = 'tcp', ms = 20_000) =>
    pingRpc({ address: '127.0.0.1', port, protocol, program: 100003, version: 3 }, ms);
  const reply = (call) => Buffer.concat([call.subarray(0, 4), Buffer.from('00000001'.padEnd(40, '0'), 'hex')]);
  const udp = createSocket('udp4').on('message', (call, from) => udp.send(reply(call), from.port, '127.0.0.1'));
  await once(udp.bind(0, '127.0.0.1'), 'listening');
  t.after(() => udp.close());
  assert.equal(await ping(udp.address().port, 'udp'), 'answers');
  assert.equal(await ping(await listen(t, createServer()), 'tcp', 100), 'silent');
  assert.equal(
    await ping(
      await listen(
        t,
        createServer((socket) => socket.write('SSH-2.0-x\r\n')),
      ),
    ),
    'wrong-service',
  );
  assert.equal(await ping(await freePort()), 'refuses');
  await forAll(fc.uint8Array(), (bytes) => assert.equal(isAccepted(Buffer.from(bytes), 0x7fabcdef), false));
});
