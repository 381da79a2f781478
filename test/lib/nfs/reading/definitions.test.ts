import assert from 'node:assert/strict';
import { test } from 'node:test';
import { parseFstab, parseUtab, typesOf } from '../../../../lib/nfs/reading/definitions.ts';
import { escaped } from '../../../support/mounts.ts';
import { forAll, nastyText } from '../../../support/property.ts';

test('any path and source survive fstab and utab', () =>
  forAll(nastyText, nastyText, (name, text) => {
    const [path, source] = [`/mnt/x${name.replaceAll('/', '')}`, `s${text}`];
    assert.deepEqual(parseFstab(` ${escaped(source)}\t${escaped(path)}  nfs`).entries, [
      { source, path, fstype: 'nfs', options: ['defaults'] },
    ]);
    assert.deepEqual([...parseUtab(`ID=7 SRC=${escaped(source)} TARGET=${escaped(path)} ROOT=/\n`)], [[path, source]]);
  }));

test('the type of an auto line follows from its source', () => {
  const sources = ['filer:/a', '[fd00::1]:/a', '//filer/a', 'UUID=1', 'LABEL=a:/b', '/dev/disk/by-path/pci-0:/x'];
  assert.deepEqual(
    sources.map((source) => typesOf({ fstype: 'auto', source })[0]),
    ['nfs', 'nfs', 'cifs', undefined, undefined, undefined],
  );
});
