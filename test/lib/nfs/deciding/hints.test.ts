import assert from 'node:assert/strict';
import { test } from 'node:test';
import { ERRNO } from '../../../../lib/nfs/deciding/errnos.ts';
import { hintFor } from '../../../../lib/nfs/deciding/hints.ts';

const pinged = (result, isConnected) => ({
  ping: { result, isConnected, server: { address: '10.0.0.1', port: 2049 } },
});
const UP = pinged('answers');

test('each hint follows from what is known', () => {
  for (const [finding, known, hint] of [
    [{ status: 'stale' }, {}, /this client was taken off it.*Remount only if a new mount on another folder/],
    [{ status: 'stale' }, { isShutOut: true }, /no longer allows this client.*Do not unmount/],
    [{ status: 'stale' }, { isLeftBehind: true }, /restart what holds it/],
    [{ status: 'hung' }, pinged('refuses'), /refuses connections/],
    [{ status: 'hung' }, pinged('silent', false), /is silent/],
    [{ status: 'hung' }, pinged('silent', true), /takes connections but answers no call/],
    [{ status: 'hung' }, { ...UP, brokenAbove: '/a' }, /^it is reached through \/a/],
    [{ status: 'hung' }, { ...UP, losesLargePackets: true }, /MTU/],
    [
      { status: 'hung' },
      { ...UP, rates: { connections: 4, stalledConnections: 1 } },
      /1 of this mount's 4 connections/,
    ],
    [{ status: 'hung' }, { ...pinged('refuses'), isTunnel: true }, /^it goes through a tunnel.*see that it runs/],
    [{ status: 'hung' }, { ...pinged('silent', true), isTunnel: true }, /tunnel.*passes no answer on/],
    [{ status: 'hung' }, { isOnOtherNetwork: true }, /^it was mounted from another network namespace/],
    [{ status: 'hung' }, { ...pinged('silent'), moved: { host: 'a', addresses: ['::2'] } }, /a now resolves to ::2/],
    [{ status: 'hung', call: 'open' }, UP, /grace period/],
    [{ status: 'hung', call: 'write' }, pinged('silent'), /is silent/],
    [{ status: 'hung', call: 'lock' }, { ...UP, lockManager: 'answers' }, /grace period/],
    [{ status: 'hung', call: 'lock' }, { ...UP, lockManager: 'silent' }, /check lockd/],
    [{ status: 'unreachable', call: 'read', errno: ERRNO.EIO }, UP, /disk or file system errors/],
    [{ status: 'denied', call: 'create', errno: ERRNO.EROFS }, {}, /the export is read-only/],
    [{ status: 'full', errno: ERRNO.EDQUOT }, {}, /quota/],
  ]) {
    assert.match(hintFor(finding, { server: 'the server', ...known }), hint);
  }
  assert.equal(
    hintFor({ status: 'hung' }, { server: 'the server' }),
    undefined,
    'a server that was not asked is not blamed',
  );
});
