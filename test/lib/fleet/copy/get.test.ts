// A real sftp-server never lists such things, so the server here is a list of answers.
import assert from 'node:assert/strict';
import { mkdirSync, readdirSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { getAll } from '../../../../lib/fleet/copy/get.ts';
import { scratchFolder, writeInto } from '../../../support/processes.ts';

const [FILE, FOLDER, LINK] = [0o100644, 0o040755, 0o120777];
const CONTENT = Buffer.from('from the server');

function setUp(entriesAt, linkTarget = 'elsewhere') {
  const root = scratchFolder();
  const kept = writeInto(root, 'outside/kept', 'mine');
  mkdirSync(join(root, 'host'));
  const inChunks = async (_, step) => {
    while (await step());
  };
  const sftp = {
    chunkBytes: 6,
    readBytes: 6,
    stat: async () => ({ mode: FOLDER }),
    list: (path) => [entriesAt(path).map(([name, mode]) => ({ name, mode }))],
    readLink: async () => linkTarget,
    openToRead: async () => Buffer.of(),
    // Less than is asked for, as a server may give.
    read: async (_, offset) => CONTENT.subarray(offset, offset + 4),
    close: async () => {},
  };
  const transfer = {
    sftp,
    inChunks,
    width: 4,
    checkGoingOn() {},
    countBytes() {},
    countFile() {},
    note() {},
  };
  const get = () =>
    getAll(['.'], join(root, 'host'), true, transfer).finally(() => {
      const found = [readdirSync(root), readdirSync(join(root, 'outside')), readFileSync(kept, 'utf8')];
      assert.deepEqual(found, [['host', 'outside'], ['kept'], 'mine']);
    });
  return { root, kept, get };
}

test('a name that is more than one step is refused', async () => {
  for (const name of ['../outside/kept', '..', '', 'a\0b'])
    await assert.rejects(setUp(() => [[name, FILE]]).get(), /no file name/);
});

test('a link is never entered, whether the server sent it or it was there', async () => {
  const twice = (path) =>
    path === '.'
      ? [
          ['x', LINK],
          ['x', FOLDER],
        ]
      : [['kept', FILE]];
  await assert.rejects(setUp(twice).get(), /cannot make the folder/);
  await setUp(twice, '../outside').get();
  const { root, get } = setUp((path) => twice(path).slice(-1));
  symlinkSync('../outside', join(root, 'host/x'));
  await assert.rejects(get(), /cannot make the folder/);
});

test('a file replaces a link, and is whole after short reads', async () => {
  const { root, kept, get } = setUp(() => [['x', FILE]]);
  symlinkSync(kept, join(root, 'host/x'));
  await get();
  assert.deepEqual(readFileSync(join(root, 'host/x')), CONTENT);
});

test('folders without end are refused', () =>
  assert.rejects(setUp(() => [['x', FOLDER]]).get(), /limit of 64 folders/));
