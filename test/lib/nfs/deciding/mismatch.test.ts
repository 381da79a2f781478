import assert from 'node:assert/strict';
import { test } from 'node:test';
import { compareWithFstab, compareWithLines } from '../../../../lib/nfs/deciding/mismatch.ts';
import { mountOf } from '../../../support/mounts.ts';

const kindOf = async (mount, source, options, asGiven) => {
  const facts = { addressesOf: async () => [], sourceAsGiven: async () => asGiven };
  return (await compareWithFstab(mountOf(mount), { source, options: options.split(',') }, facts)).kind;
};

test('another export and a read-only mount are mismatches, and what only looks like them is not', async () => {
  assert.equal(await kindOf({}, 'filer:/other', 'rw'), 'source');
  assert.equal(await kindOf({ flags: 'ro' }, 'filer:/srv', 'defaults'), 'read-only');
  assert.equal(await kindOf({ flags: 'ro' }, 'filer:/srv', 'ro,rw'), 'read-only');
  assert.equal(await kindOf({ flags: 'ro' }, 'filer:/srv', 'rw,ro'), undefined);
  assert.equal(await kindOf({}, 'filer:/link', 'rw', 'filer:/link'), undefined);
  assert.equal(await kindOf({ flags: 'ro' }, '/mnt/whole/part', 'bind'), undefined);
  assert.equal(await kindOf({ fstype: 'fuse.sshfs' }, 'sshfs#filer:', 'rw'), undefined);
});

test('a spare line may be what is mounted, and a sandbox or a cloud helper is no mismatch', async () => {
  const line = (source, options, fstype = 'nfs') => ({ source, fstype, options: options.split(',') });
  for (const [mount, lines, kind] of [
    [{}, [line('filer:/srv', 'rw'), line('filer:/b', 'noauto')], undefined],
    [{}, [line('filer:/b', 'rw'), line('filer:/srv', 'noauto')], undefined],
    [{}, [line('filer:/srv', 'rw'), line('filer:/b', 'rw')], 'source'],
    [{}, [line('fs-01:/', 'tls', 'efs')], undefined],
    [{ flags: 'ro' }, [line('filer:/srv', 'rw')], undefined],
    [{ flags: 'ro', options: 'ro' }, [line('filer:/b', 'rw'), line('filer:/srv', 'noauto')], 'read-only'],
  ]) {
    const facts = { addressesOf: async () => [], sourceAsGiven: async () => undefined, mayBeSandboxed: () => true };
    assert.equal((await compareWithLines(mountOf(mount), lines, facts)).kind, kind, JSON.stringify(lines));
  }
});
