import assert from 'node:assert/strict';
import { test } from 'node:test';
import { groupDescriptors } from '../../../../lib/trace/descriptors/groups.ts';
import { describeGroup } from '../../../../lib/trace/descriptors/wording.ts';
import { fc, forAll, nastyText } from '../../../support/property.ts';

const times = (count, make) => Array.from({ length: count }, (_, at) => make(at));
const files = (count, pathOf) => times(count, (at) => ({ fd: at, link: pathOf(at) }));
const tcp = (inode, state, address, port, more = {}) => ({
  fd: inode,
  link: `socket:[${inode}]`,
  socket: { protocol: 'TCP', state, local: { address: '10.0.0.1', port: 8080 }, peer: { address, port }, ...more },
});
const described = (...args) => groupDescriptors(...args).map((group) => `${group.count} ${describeGroup(group)}`);

test('sockets are grouped by state and peer, accepted ones by port, and scattered ones by their port alone', () => {
  const descriptors = [
    ...times(6, (at) => tcp(at, 'CLOSE_WAIT', 'fd00::5', 5432)),
    ...times(5, (at) => tcp(10 + at, 'ESTABLISHED', 'fd00::5', 5432)),
    ...times(4, (at) => tcp(20 + at, 'CLOSE_WAIT', '10.0.0.9', 40_000 + at, { isInbound: true })),
    ...times(3, (at) => tcp(30 + at, 'ESTABLISHED', `192.0.2.${at}`, 443)),
  ];
  assert.deepEqual(described(descriptors), [
    '6 TCP sockets in CLOSE_WAIT to [fd00::5]:5432',
    '5 TCP sockets in ESTABLISHED to [fd00::5]:5432',
    '4 TCP sockets in CLOSE_WAIT accepted on port 8080 from 10.0.0.9',
    '3 TCP sockets in ESTABLISHED to *:443',
  ]);
});

test('one file is named by its path, and many by the deepest folder that gathers them', () => {
  const descriptors = [
    ...files(6, () => '/etc/passwd'),
    ...files(5, (at) => `/var/tmp/jobs/${at}/out.txt`),
    ...files(4, (at) => `/opt/app/lib/${at}.jar`),
    ...files(2, () => 'anon_inode:[eventpoll]'),
    ...files(1, () => '/srv/app.log'),
  ];
  assert.deepEqual(described(descriptors), [
    '6 descriptors of the file /etc/passwd',
    '5 files under /var/tmp/jobs',
    '4 files under /opt/app/lib',
    '2 epoll instances',
    '1 descriptor of the file /srv/app.log',
  ]);
});

test('a deleted file that is open twice pins its space once, and one unknown size makes the sum unknown', () => {
  const deleted = (pinned) => ({ fd: 1, link: '/var/log/a (deleted)', pinned });
  const known = [deleted({ file: 'a', bytes: 3 << 20 }), deleted({ file: 'a', bytes: 3 << 20 })];
  assert.deepEqual(described(known), ['2 descriptors of the deleted file /var/log/a (pinning 3 MiB)']);
  assert.match(described([...known, deleted(undefined)])[0], /size unknown/);
});

test('a group does not seem to grow because it has become large enough for a folder', () => {
  const pathOf = (at) => `/tmp/up/${at}`;
  assert.deepEqual(groupDescriptors(files(3, pathOf), files(2, pathOf)), [
    { kind: 'file', folder: '/tmp/up', count: 3, grownBy: 1 },
  ]);
});

test('every descriptor is in one group, and two equal looks show no growth', () =>
  forAll(fc.array(fc.array(nastyText, { maxLength: 20 }), { maxLength: 40 }), (paths) => {
    const descriptors = paths.map((parts, fd) => ({ fd, link: `/${parts.join('/')}` }));
    const groups = groupDescriptors(descriptors, descriptors);
    assert.equal(
      groups.reduce((sum, { count }) => sum + count, 0),
      descriptors.length,
    );
    assert.ok(groups.every(({ grownBy }) => grownBy === 0));
  }));

test('sockets that are in CLOSE_WAIT at both looks are counted as stuck, and jars as jars', () => {
  const waiting = (...inodes) => inodes.map((inode) => tcp(inode, 'CLOSE_WAIT', '10.0.0.5', 80));
  assert.equal(groupDescriptors(waiting(1, 2, 3), waiting(2, 3, 4))[0].stuck, 2);
  assert.equal(groupDescriptors(files(4, (at) => `/opt/lib/${at}.${at ? 'jar' : 'txt'}`))[0].jars, 3);
});
