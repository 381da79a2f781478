import assert from 'node:assert/strict';
import { mkdirSync, rmdirSync } from 'node:fs';
import { test } from 'node:test';
import { Refusals } from '../../../../lib/nfs/heal/refusals.ts';
import { Vetting } from '../../../../lib/nfs/heal/vetting.ts';
import { StateFolder } from '../../../../lib/service/state/state-folder.ts';
import { DeadlineError } from '../../../../lib/sys/deadline.ts';
import { mountOf } from '../../../support/mounts.ts';
import { scratchFolder, writeInto } from '../../../support/processes.ts';

const FULL = { totalBytes: 1000, totalInodes: 10, inode: '12', isRoot: false, hasContent: true };
const EMPTY = { ...FULL, inode: '13', hasContent: false };

async function started(folder, ...seen) {
  const vetting = new Vetting(new StateFolder(folder), 'nfscheck accept');
  await vetting.load();
  for (const [status, top] of seen) await vetting.learn([{ report: { status }, place: { mount: mountOf() }, top }]);
  await vetting.close();
  return (likeness) => vetting.vet('/m', 'filer:/srv', likeness);
}

test('what was healthy is remembered across a restart, and what was wrong is not', async () => {
  const folder = scratchFolder();
  await started(folder, ['ok', FULL], ['stale', EMPTY], ['mismatch', EMPTY]);
  assert.match(await (await started(folder))(EMPTY), /where it had content.*run nfscheck accept \/m$/);
});

test('a yes holds for the mount that was refused, and until it is healthy again', async () => {
  const folder = scratchFolder();
  const refusals = new Refusals(new StateFolder(folder));
  const vet = await started(folder, ['ok', FULL]);
  assert.equal(await refusals.accept('/m'), undefined);
  await vet(EMPTY);
  assert.match((await refusals.accept('/m')).objection, /is empty/);
  assert.equal(await vet(EMPTY), undefined);
  assert.match(await vet({ ...EMPTY, totalBytes: 9000 }), /another file system/);
  assert.match(await (await started(folder, ['ok', FULL]))(EMPTY), /is empty/);
});

test('a file of version 1 is read; a damaged one is set aside, and a newer one left as it is', async () => {
  const vetWith = async (text) => {
    const folder = scratchFolder();
    writeInto(folder, 'mounts.json', text);
    return [await (await started(folder))(EMPTY), await new StateFolder(folder).read('mounts.json')];
  };
  const stored = (version) =>
    JSON.stringify({ version, mounts: [{ path: '/m', source: 'filer:/srv', likeness: FULL }] });
  assert.match((await vetWith(stored(1))).join(), /where it had content/);
  assert.match((await vetWith('{"vers')).join(), /nothing is remembered.*,$/);
  assert.equal((await vetWith(stored(2)))[1], stored(2));
});

test('a mount of another disk is a mismatch if it is empty, a caution if not, and is not learnt', async () => {
  const OTHER = { ...FULL, inode: '40', totalBytes: 9000 };
  for (const [top, source, status, cautions, isLearnt] of [
    [{ ...OTHER, hasContent: false }, 'FILER:/srv/', 'mismatch', 0, false],
    [OTHER, 'filer:/srv', 'ok', 1, false],
    [{ ...OTHER, hasContent: false }, 'filer:/new', 'ok', 0, true],
    [{ ...FULL, totalBytes: 9000, hasContent: false }, 'filer:/srv', 'ok', 0, true],
    [EMPTY, 'filer:/srv', 'ok', 0, true],
  ]) {
    const folder = scratchFolder();
    await started(folder, ['ok', FULL]);
    const vetting = new Vetting(new StateFolder(folder), 'nfscheck accept');
    await vetting.load();
    const row = { report: { status: 'ok' }, place: { mount: mountOf({ source }) }, top };
    await vetting.learn([row]);
    await vetting.close();
    const [{ likeness }] = JSON.parse(await new StateFolder(folder).read('mounts.json')).mounts;
    assert.deepEqual(
      [row.report.status, row.cautions?.length ?? 0, likeness],
      [status, cautions, isLearnt ? top : FULL],
    );
  }
});

test('a memory that could not be read at the start is read later, and not overwritten', async () => {
  const folder = scratchFolder();
  mkdirSync(`${folder}/mounts.json`);
  const vetting = new Vetting(new StateFolder(folder), 'nfscheck accept');
  await vetting.load();
  rmdirSync(`${folder}/mounts.json`);
  await started(folder, ['ok', FULL]);
  await vetting.learn([{ report: { status: 'ok' }, place: { mount: mountOf() }, top: { ...EMPTY, totalBytes: 9000 } }]);
  await vetting.close();
  assert.match(await (await started(folder))(EMPTY), /where it had content/);
});

/** A state folder on which reading these files misses its deadline. */
function slowToRead(path, pattern) {
  const folder = new StateFolder(path);
  const read = folder.read.bind(folder);
  folder.read = (name) => (pattern.test(name) ? Promise.reject(new DeadlineError(1)) : read(name));
  return folder;
}

test('nothing is remounted while the memory is late, and the next check fetches it', async () => {
  const folder = scratchFolder();
  await started(folder, ['ok', FULL]);
  const vetting = new Vetting(slowToRead(folder, /mounts/), 'nfscheck accept');
  const vet = () => vetting.vet('/m', 'filer:/srv', { ...FULL, totalBytes: 9000 });
  await vetting.load();
  assert.match(await vet(), /still being read/);
  await vetting.learn([]);
  await vetting.close();
  assert.match(await vet(), /another file system/);
});

test('that a disk was first seen empty is not overwritten when the note is slow to read', async () => {
  const folder = scratchFolder();
  const BARE = { ...EMPTY, totalBytes: 9000 };
  await started(folder, ['ok', FULL], ['ok', BARE]);
  const vetting = new Vetting(slowToRead(folder, /refused/), 'nfscheck accept');
  await vetting.load();
  await vetting.learn([{ report: { status: 'ok' }, place: { mount: mountOf() }, top: { ...BARE, hasContent: true } }]);
  await vetting.close();
  assert.deepEqual((await new Refusals(new StateFolder(folder)).refused('/m')).likeness, BARE);
});
