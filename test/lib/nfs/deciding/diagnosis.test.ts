import assert from 'node:assert/strict';
import { test } from 'node:test';
import { diagnose } from '../../../../lib/nfs/deciding/diagnosis.ts';
import { MountView } from '../../../../lib/nfs/reading/mount-view.ts';
import { DEFAULT_CHECK } from '../../../../lib/nfs/settings.ts';
import { tableOf } from '../../../support/mounts.ts';

const ROOT = [1, 0, '/', 'ext4'];
const PARENT = [2, 1, '/a', 'nfs'];

function statusOf({ path, origin = 'found', before, after = before, answer }) {
  const views = { before: new MountView(tableOf(ROOT, ...before)), after: new MountView(tableOf(ROOT, ...after)) };
  const result = { rawPath: path, copies: [], answer: { errnos: { stat: 0 }, latencyMs: 1, ...answer } };
  return diagnose({ path, rawPath: path, origin }, result, views, { ...DEFAULT_CHECK, types: ['nfs', 'cifs'] })?.status;
}

test('a mount that goes from inside another is reported, and one that was simply unmounted is not', () => {
  const nested = { path: '/a/b', before: [PARENT, [3, 2, '/a/b', 'nfs']] };
  assert.equal(statusOf({ ...nested, after: [PARENT] }), 'not-mounted');
  assert.equal(statusOf({ ...nested, after: [PARENT], origin: 'named' }), 'not-mounted');
  assert.equal(statusOf({ ...nested, after: [PARENT, [4, 2, '/a/b', 'nfs']] }), 'ok');
  assert.equal(statusOf({ ...nested, after: [] }), undefined);
  assert.equal(statusOf({ path: '/a', before: [PARENT], after: [] }), undefined);
});

test('a mounted folder that no longer exists is stale, and a missing file on it is not', () => {
  const share = { path: '/c/file', origin: 'named', before: [[2, 1, '/c', 'cifs']] };
  assert.equal(statusOf({ ...share, answer: { missing: '/c' } }), 'stale');
  assert.equal(statusOf({ ...share, answer: { missing: '/c/file' } }), 'not-mounted');
});

test('only a writable share can be full', () => {
  const answer = { space: { totalBytes: 9, freeBytes: 0, totalInodes: 0, freeInodes: 0 } };
  assert.equal(statusOf({ path: '/a', before: [PARENT], answer }), 'full');
  assert.equal(statusOf({ path: '/a', before: [[...PARENT, 'ro']], answer }), 'ok');
});

test('a submount that goes with its folder is retired, and one that takes no writes is not full', () => {
  const table = (...rows) => tableOf(ROOT, ...rows);
  const statusWith = (source, isLeft, answer) => {
    const [before, after] = [table(PARENT, [3, 2, '/a/b', 'nfs']), table(PARENT)];
    before.at('/a/b').source = source;
    const views = { before: new MountView(before), after: new MountView(isLeft ? before : after) };
    const result = { rawPath: '/a/b', copies: [], answer: { errnos: { stat: 0 }, latencyMs: 1, ...answer } };
    return diagnose({ path: '/a/b', origin: 'found' }, result, views, DEFAULT_CHECK)?.status;
  };
  const space = { totalBytes: 9, freeBytes: 0, totalInodes: 0, freeInodes: 0 };
  assert.equal(statusWith('s/b', false, { missing: '/a/b' }), undefined);
  assert.equal(statusWith('s/b', false, {}), 'not-mounted');
  assert.equal(statusWith('other', false, { missing: '/a/b' }), 'not-mounted');
  assert.equal(statusWith('s/b', true, { space, refusesWrites: true }), 'ok');
  assert.equal(statusWith('s/b', true, { space, refusesWrites: false }), 'full');
});
