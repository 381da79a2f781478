import assert from 'node:assert/strict';
import { test } from 'node:test';
import { findBindsBeneath, findCovered } from '../../../../lib/nfs/cautions/beneath.ts';
import { MountTable } from '../../../../lib/nfs/reading/mount-table.ts';
import { MountView } from '../../../../lib/nfs/reading/mount-view.ts';
import { parseMountinfo } from '../../../../lib/proc/mounts/mountinfo.ts';

const HOST = `1 0 8:1 / / rw - ext4 disk rw
2 1 0:9 / /mnt/data rw - nfs filer:/srv rw
3 1 8:1 /mnt/data /cache rw - ext4 disk rw`;
const bind = (root, path, device = '8:1') => `11 10 ${device} ${root} ${path} rw - ext4 disk rw`;

test('a namespace is beneath a mount if it has bound the covered folder, and the share has not reached it', () => {
  for (const [lines, expected] of [
    [[bind('/mnt/data', '/data')], ['/data']],
    [[bind('/mnt/data/part', '/data')], ['/data']],
    [[bind('/mnt', '/all')], ['/all/data']],
    [[bind('/mnt', '/all'), '12 11 0:9 / /all/data rw - nfs filer:/srv rw'], []],
    [[bind('/mnt/data', '/data'), '12 11 0:9 / /data rw - nfs filer:/srv rw'], []],
    [[bind('/mnt/database', '/data')], []],
    [[bind('/mnt/data', '/data', '8:2')], []],
    [[bind('/', '/host')], []],
    [[bind('/mnt/data', '/cache')], []],
  ]) {
    const own = new MountTable(parseMountinfo(HOST));
    const rawMountinfo = ['10 0 0:5 / / rw - overlay image rw', ...lines].join('\n');
    const covered = findCovered([own.at('/mnt/data')], own);
    const found = findBindsBeneath(covered, [{ pid: 7, rawMountinfo }], new MountView(own));
    assert.deepEqual(
      found.map(({ path }) => path),
      expected,
      lines.join('\n'),
    );
  }
});
