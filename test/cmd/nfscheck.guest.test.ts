import assert from 'node:assert/strict';
import { NFS_SETUP, sharedGuest, test } from '../support/guest.ts';
import { mountBoth, NFSCHECK, startWatch } from '../support/nfs-guest.ts';

const theGuest = sharedGuest({ setup: NFS_SETUP });

test('ok, and not-mounted once unmounted; --write cleans up', async () => {
  const { guest, each, expect } = await mountBoth(await theGuest(), 'ok');
  const mounts = await expect('ok', 0, /^$/, '--timeout 30 --write');
  assert.deepEqual(
    mounts.map(({ source, fstype }) => [source, fstype]),
    [
      ['127.0.0.1:/srv/ok3', 'nfs'],
      ['127.0.0.1:/srv/ok4.2', 'nfs4'],
    ],
  );
  await guest.shows('find /srv/ok* -mindepth 1 | wc -l', /^0$/m);
  // The server's own nfsd file system is not discovered.
  assert.deepEqual(
    JSON.parse(await guest.sh(`${NFSCHECK} --json --timeout 30`)).mounts.map(({ path }) => path),
    ['/mnt/ok3', '/mnt/ok4.2'],
  );
  await each('umount /mnt/$N');
  await expect('not-mounted', 2, /it is on tmpfs at \//);
});

test('a root-squashed directory is ok with a note; a path that we may not reach is denied', async () => {
  const { guest, each, expect } = await mountBoth(await theGuest(), 'squashed', {
    exported: 'root_squash',
    options: 'noac',
  });
  await each('chmod 700 /srv/$N');
  await expect('ok', 0, /may not read the directory/);
  await expect('denied', 1, /write: permission denied/, '--timeout 30 --write');
  await guest.sh('chmod 700 /mnt');
  await expect('denied', 1, /stat: permission denied/, '--timeout 30', 'setpriv --reuid=65534 --clear-groups');
  await guest.sh('chmod 755 /mnt');
});

test('stale when the export is removed, or its directory replaced', async () => {
  const removed = await mountBoth(await theGuest(), 'removed');
  await removed.each('exportfs -u 127.0.0.1:/srv/$N; exportfs -f');
  await removed.expect('stale', 2, /stale file handle; the server 127.0.0.1:2049 is up, so the export was removed/);
  await removed.each('share $N');
  await removed.expect('ok', 0, /^$/);
  await removed.each('replace /srv/$N');
  await removed.expect('stale', 2, /stale file handle/);
});

const REPLACE = 'replace /srv/$N; touch /srv/$N/file; exportfs -f';

test('--remount cures stale mounts by fstab, even busy ones, within its budget', async () => {
  const { guest, each, expect } = await mountBoth(await theGuest(), 'cure');
  await each(
    `echo "127.0.0.1:/srv/$N /mnt/$N nfs vers=$V,bg,nofail 0 0" >>/etc/fstab; (cd /mnt/$N; exec sleep 600 &) ; ${REPLACE}`,
  );
  const paths = '/mnt/cure3 /mnt/cure4.2';
  const dry = await startWatch(guest, 'dry', `--remount -d ${paths}`);
  await dry.logs(/(would be remounted through its fstab entry[\s\S]*){2}/);
  await dry.stop();
  await expect('stale', 2, /stale/);

  const watch = await startWatch(guest, 'cure', `--remount --budget 1 --cooldown 0 ${paths}`);
  await watch.logs(/(is ok, after \S+ stale[\s\S]*){2}/);
  await expect('ok', 0, /^$/);
  await each(REPLACE);
  await watch.logs(/("level":"crit".*budget of 1 action[\s\S]*){2}/);
  await watch.stop();
  await expect('stale', 2, /stale/);
});

test('--remount leaves alone what it could not mount again', async () => {
  const { guest, each } = await mountBoth(await theGuest(), 'keep');
  await guest.sh(`echo "127.0.0.1:/srv/keep3 /mnt/keep3 nfs vers=3 0 0" >>/etc/fstab
    share other; mount -t nfs -o vers=3 127.0.0.1:/srv/other /mnt/other; echo "127.0.0.1:/srv/always /mnt/other nfs" >>/etc/fstab
    share locked; mount -t nfs -o vers=3,ro 127.0.0.1:/srv/locked /mnt/locked; echo "127.0.0.1:/srv/locked /mnt/locked nfs" >>/etc/fstab
    exportfs -u 127.0.0.1:/srv/other 127.0.0.1:/srv/locked`);
  await each('exportfs -u 127.0.0.1:/srv/$N; exportfs -f');
  const before = await guest.sh('cat /proc/self/mountinfo');
  const watch = await startWatch(guest, 'keep', '--remount /mnt/keep3 /mnt/keep4.2 /mnt/other /mnt/locked');
  await watch.logs(/locked is not remounted: it is mounted ro, and fstab would mount it without that/);
  await watch.logs(/keep3 is not remounted: it could not be mounted again: a trial mount failed/);
  await watch.logs(/keep4.2 is not remounted: it has neither a mount unit nor an fstab entry/);
  await watch.logs(
    /other is not remounted: it is a mount of 127.0.0.1:\/srv\/other, but fstab would mount 127.0.0.1:\/srv\/always/,
  );
  await watch.stop();
  assert.equal(await guest.sh('cat /proc/self/mountinfo'), before);
});

test("when the client's last export goes, a folder below the mount point is stale too", async () => {
  const { guest, each } = await mountBoth(await theGuest(), 'last');
  await each('mkdir /mnt/$N/sub');
  await guest.sh('exportfs -ua; exportfs -f');
  const { stdout } = await guest.run(`${NFSCHECK} --json --timeout 30 /mnt/last3/sub /mnt/last4.2/sub`);
  assert.deepEqual(
    JSON.parse(stdout).mounts.map(({ status }) => status),
    ['stale', 'stale'],
  );
});

test('a stopped server: hard mounts are hung though stat is cached, soft ones unreachable, and a late answer slow', async () => {
  const hard = await mountBoth(await theGuest(), 'hard');
  const soft = await mountBoth(await theGuest(), 'soft', { options: 'soft,timeo=10,retrans=1' });
  const { guest } = hard;
  await guest.sh('stat /mnt/hard*; guest-nfsd stop; stat /mnt/hard*');
  await hard.expect(
    'hung',
    2,
    /no answer within 2s; the server 127.0.0.1:2049 refuses connections: start its NFS service/,
    '--timeout 2',
  );
  await soft.expect('unreachable', 2, /refuses connections/, '--timeout 60');

  await guest.sh('stat -f /mnt/hard3 >/dev/null 2>&1 & echo $! >/run/blocked.pid');
  await guest.shows(`${NFSCHECK} who /mnt/hard3`, new RegExp(`^ *${await guest.sh('cat /run/blocked.pid')} +yes`, 'm'));

  const slow = hard.expect('slow', 1, /answered after more than 20ms/, '--warn 0.02 --timeout 100');
  await guest.shows('cat /run/nfscheck/probes-*', /hard4/);
  await guest.sh('guest-nfsd start');
  await slow;
});

test('dropped packets: hung and silent, never detached, and nothing piles up', async () => {
  const { guest, each, expect } = await mountBoth(await theGuest(), 'dropped');
  await each('echo "127.0.0.1:/srv/$N /mnt/$N nfs vers=$V 0 0" >>/etc/fstab');
  await guest.sh('guest-nfsd drop');
  await expect('hung', 2, /the server 127.0.0.1:2049 is silent/, '--timeout 2');
  const watch = await startWatch(guest, 'dropped', '--remount --cooldown 0 -D /mnt/dropped3 /mnt/dropped4.2');
  await watch.logs(/(is hung[\s\S]*){2}"event":"check"/);
  assert.ok(Number(await guest.sh('pgrep -cx nfscheck-probe || true')) <= 1);
  await watch.stop();
  assert.doesNotMatch(guest.readShared('dropped.log'), /"event":"remount"/);
  assert.equal(await guest.sh('grep -c /mnt/dropped /proc/mounts'), '2');
});
