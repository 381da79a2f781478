import assert from 'node:assert/strict';
import { test } from 'node:test';
import { chooseRecipe } from '../../../../lib/nfs/heal/recipe.ts';
import { MountTable } from '../../../../lib/nfs/reading/mount-table.ts';
import { parseMountinfo } from '../../../../lib/proc/mounts/mountinfo.ts';

const STALE = (parent = 1, flags = 'rw') => `9 ${parent} 0:9 / /m ${flags} - nfs filer:/srv/a rw,vers=3`;
const LINE = { source: 'filer:/srv/a', path: '/m', fstype: 'nfs', options: ['defaults'], isSameSource: true };
const SPARE = { ...LINE, source: 'spare:/srv/a', isSameSource: false };
const MAP = '2 1 0:2 / /m rw - autofs /etc/auto.direct rw';

test('each stale mount gets the cure that fits it, or the reason why none does', () => {
  for (const [lines, facts, expected] of [
    [[STALE()], { candidates: [LINE] }, /^mount its fstab entry$/],
    [[STALE()], { candidates: [{ ...SPARE, unit: 'm.mount' }, LINE] }, /^mount its fstab entry$/],
    [[STALE()], { candidates: [SPARE] }, /fstab would mount spare:/],
    [[STALE()], { candidates: [{ ...LINE, isSameSource: undefined }] }, /could not be looked up/],
    [[STALE()], { candidates: [{ ...SPARE, fstype: 'efs' }] }, /mount.efs ties its tunnel/],
    [[STALE()], {}, /neither a mount unit nor an fstab entry/],
    [[STALE(1, 'ro,noexec')], { candidates: [{ ...LINE, options: ['user'] }] }, /it is mounted ro, and/],
    [[STALE(), '10 9 0:10 / /m/e rw - nfs s rw'], { candidates: [LINE] }, /\/m\/e is mounted inside it/],
    [[STALE(2), '2 1 0:2 / /m rw - nfs other:/b rw'], { candidates: [LINE] }, /stacked on another mount/],
    [[STALE(2), '2 1 0:9 / /m rw - nfs filer:/srv/a rw'], {}, /^uncover the mount of the same share/],
    [[STALE(2, 'ro'), '2 1 0:9 / /m rw - nfs filer:/srv/a rw'], {}, /stacked on another mount/],
    [[STALE(2), MAP], {}, /^uncover its automount$/],
    [[STALE(2), MAP], { lacksDaemon: true }, /daemon is not running/],
    [[STALE(2), '2 1 0:2 / /m rw - autofs systemd-1 rw'], { candidates: [{ ...LINE, unit: 'm.mount' }] }, /^mount m/],
    [[STALE(), '2 1 0:7 / /whole rw - nfs filer:/srv rw,vers=3'], {}, /^bind \/whole\/a$/],
    [[STALE(), '2 1 0:7 / /whole rw - nfs filer:/srv rw,vers=4'], {}, /neither/],
    [[STALE(), '2 1 0:9 / /whole rw - nfs filer:/sr rw,vers=3'], {}, /neither/],
    [[STALE()], { candidates: [{ ...SPARE, options: ['bind'] }] }, /what it is bound from is not mounted/],
  ]) {
    const table = new MountTable(parseMountinfo(['1 0 8:1 / / rw - ext4 disk rw', ...lines].join('\n')));
    const { way, refusal, origins, route } = chooseRecipe({ mount: table.at('/m'), table, candidates: [], ...facts });
    assert.match(`${way} ${refusal ?? origins ?? route}`, expected, lines.join('\n'));
  }
});
