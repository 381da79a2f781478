import assert from 'node:assert/strict';
import { test } from 'node:test';
import { describeLosses, parseLoss } from '../../../../lib/nfs/cautions/lost-locks.ts';
import { mountOf } from '../../../support/mounts.ts';

const MOUNT = mountOf({ fstype: 'nfs4', options: 'rw,addr=10.0.0.1' });
const HOLDER = { pid: 7, name: 'db', startedMs: 10, device: MOUNT.device };
const HOUR_MS = 3_600_000;

test('a loss is told while it is news, and for as long as a program from before it holds a lock', () => {
  for (const [message, holders, nowMs, expected] of [
    ['NFS: Filer: lost 1 locks', [HOLDER], HOUR_MS, /restart db \(pid 7\)/],
    ['NFS: filer: lost 2 locks', [], 200, /a program that held one/],
    ['NFS: filer: lost 2 locks', [{ ...HOLDER, startedMs: 150 }], HOUR_MS, /^$/],
    ['NFS: filer: lost 2 locks', [{ ...HOLDER, device: '0:1' }], HOUR_MS, /^$/],
    ['NFS: other: lost 1 locks', [HOLDER], 200, /^$/],
    ['NFS: nfs4_reclaim_open_state: Lock reclaim failed!', [HOLDER], 200, /restart db/],
    ['NFS: nfs4_reclaim_open_state: Lock reclaim failed!', [], 200, /^$/],
  ]) {
    const told = describeLosses([parseLoss(message, 100)], [MOUNT], holders, nowMs);
    assert.match(told.map(([, sentence]) => sentence).join(), expected, message);
  }
  assert.equal(parseLoss('nfs: server filer OK', 0), undefined);
});
