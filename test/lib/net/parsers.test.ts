import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Failure, UsageError } from '../../../lib/diag/errors.ts';
import { addressFromBytes, canonicalAddress } from '../../../lib/net/address.ts';
import { matchesPeer, parsePeerPattern } from '../../../lib/net/peer-pattern.ts';
import { proxyFor } from '../../../lib/net/proxy.ts';
import { parseNetstat } from '../../../lib/net/sources/netstat.ts';
import { parseTcpTable } from '../../../lib/net/sources/procfs.ts';
import { parseSs } from '../../../lib/net/sources/ss.ts';
import { visitMessages } from '../../../lib/sys/netlink.ts';
import { fc, forAll } from '../../support/property.ts';

const port = fc.integer({ min: 1, max: 65535 });

test('the text parsers agree on any IPv6 socket', () =>
  forAll(fc.uint8Array({ minLength: 16, maxLength: 16 }), port, fc.nat(), (array, peerPort, inode) => {
    const bytes = Buffer.from(array);
    const long = bytes.toString('hex').match(/..../g).join(':');
    const hex = Buffer.from(bytes).swap32().toString('hex').toUpperCase();
    const hexPort = peerPort.toString(16).toUpperCase().padStart(4, '0');
    const parsed = [
      parseTcpTable(
        `  sl\n   0: ${hex}:0050 ${hex}:${hexPort} 08 00000002:00000004 00:00000000 00000000     0        0 ${inode} 1\n`,
        'close-wait',
      ),
      parseSs(
        `Recv-Q\n4 2 [${long}]%eth0:80 [${long}]:${peerPort} timer:(keepalive,1s,0) ino:${inode} sk:1f <--\n\t cubic mss:536\n`,
      ),
      parseNetstat(`Proto\ntcp6 4 2 ${long}:80 ${long}:${peerPort} CLOSE_WAIT 0 ${inode}\n`, 'close-wait'),
    ];
    const address = addressFromBytes(bytes, 0, 16);
    for (const [{ id, activity, ...socket }] of parsed) {
      assert.deepEqual(socket, {
        inode,
        family: 6,
        localAddress: address,
        localPort: 80,
        peerAddress: address,
        peerPort,
        unreadBytes: 3,
        unsentBytes: 2,
      });
    }
  }));

test('a row that cannot be parsed is an error that quotes it', () => {
  assert.throws(() => parseSs('Recv-Q\nnonsense\n'), /"nonsense"/);
  assert.throws(() => parseNetstat('tcp x CLOSE_WAIT y', 'close-wait'), /"tcp x CLOSE_WAIT y"/);
  assert.throws(() => parseTcpTable(' 0: a b 08 c', 'close-wait'), /" 0: a b 08 c"/);
});

test('a netlink dump that ends in an error is not an empty one', () => {
  const done = (errno) => Buffer.from(Int32Array.of(20, 3, 0, 0, errno).buffer);
  assert.equal(visitMessages(done(0), 20, assert.fail), true);
  assert.throws(() => visitMessages(done(-2), 20, assert.fail), { code: 'ENOENT' });
  assert.throws(() => visitMessages(done(0), 0, assert.fail), /cut short/);
});

test('any bytes from netlink give messages within bounds, or a clear error', () =>
  forAll(fc.array(fc.integer({ min: -2, max: 40 })), (words) => {
    const buffer = Buffer.from(Int32Array.from(words).buffer);
    try {
      visitMessages(buffer, buffer.length, (_, start, end) => assert.ok(start < end && end <= buffer.length));
    } catch (error) {
      assert.ok(error instanceof Failure || error.syscall === 'sock_diag', error);
    }
  }));

test('peer patterns', async () => {
  for (const [text, address, peerPort, matches] of [
    ['10.0.0.5:6379', '10.0.0.5', 6379, true],
    ['10.0.0.5:6379', '10.0.0.50', 6379, false],
    ['10.0.0.5:637', '10.0.0.5', 6379, false],
    ['10.0.0.5', '10.0.0.5', 1, true],
    ['*:443', '2001:db8::1', 443, true],
    ['10.0.0.0/8:*', '10.9.9.9', 1, true],
    ['10.0.0.0/8:80', '11.0.0.1', 80, false],
    ['[2001:DB8:0::1]:80', '2001:db8::1', 80, true],
    ['[2001:db8::/32]:80', '2001:db8:1::1', 80, true],
    ['2001:db8::/32', '10.0.0.1', 80, false],
    ['::ffff:10.0.0.5:6379', '10.0.0.5', 6379, true],
    ['[::ffff:10.0.0.0/104]:80', '10.1.1.1', 80, true],
    ['10.0.0.5:80', '?', 80, true],
  ]) {
    assert.equal(matchesPeer(await parsePeerPattern(text), address, peerPort), matches, `${text} ${address}`);
  }
  for (const text of ['', ':80', '10.0.0.1:', '10.0.0.0/33', '::1:80', '010.1:80', '1.2.3.4/8/8'])
    await assert.rejects(parsePeerPattern(text), UsageError, text);
});

test('every address matches its own pattern', () =>
  forAll(
    fc.oneof(
      fc.ipV4(),
      fc.ipV6().map((address) => `[${address}]`),
    ),
    port,
    async (host, peerPort) => {
      assert.ok(matchesPeer(await parsePeerPattern(`${host}:${peerPort}`), canonicalAddress(host), peerPort));
    },
  ));

test('the proxy variables', () => {
  for (const [url, env, proxy] of [
    ['https://a.example', { https_proxy: 'p:3128' }, 'p:3128'],
    ['http://a.example', { HTTPS_PROXY: 'http://p' }, undefined],
    ['http://a.example', { ALL_PROXY: 'http://p' }, 'p'],
    ['https://a.example', { https_proxy: 'p', NO_PROXY: 'x, .example' }, undefined],
    ['https://anexample', { https_proxy: 'p', no_proxy: 'example' }, 'p'],
    ['https://a.example', { https_proxy: 'p', no_proxy: 'a.example:80' }, 'p'],
    ['https://10.1.1.1', { https_proxy: 'p', no_proxy: '10.0.0.0/8' }, undefined],
  ]) {
    assert.equal(proxyFor(new URL(url), env)?.host, proxy, JSON.stringify(env));
  }
  assert.throws(() => proxyFor(new URL('https://a'), { all_proxy: 'socks5://p' }), /all_proxy must be/);
});
