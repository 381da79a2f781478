// Judged from outside: writers run throughout every kind of remount. Each write that succeeded must be on the server,
// and the disk beneath the mount points must be as it was.
import assert from 'node:assert/strict';
import { NFS_SETUP, sharedGuest, test } from '../support/guest.ts';
import { DISK_SETUP, NFS_PACKAGES, startWatch } from '../support/nfs-guest.ts';

const CURE = '-i 2 -t 60 --warn 60 --failures 1 --remount --remount-timeout 120 --cooldown 1 --budget 99';

// `writer FOLDER...` notes each write that succeeded in /run/written, by its name on the server.
const WRITER = String.raw`cat >/usr/local/sbin/writer <<'END'
#!/usr/bin/perl
open my $log, '>>', '/run/written'; $log->autoflush;
for (my $n = 0; !-e '/run/stop'; $n++) {
  for my $at (0 .. $#ARGV) {
    open my $file, '>', "$ARGV[$at]/w$$-$at-$n" or next;
    print $log "w$$-$at-$n $ARGV[$at]\n" if close $file;
  }
  select undef, undef, undef, 0.05;
}
END`;
// In front of mount and umount. It fails the real mount while /run/refuse exists, and then the trial still passes.
// After as many steps of a remount as /run/countdown says, it kills the daemon; with /run/all, the remount's own processes too.
const SABOTEUR = `cat >/usr/local/sbin/mount <<'END'
#!/bin/sh
case "$*" in *'-t nfs'*/proc/driver/new) [ ! -e /run/refuse ] || exit 32 ;; esac
"/usr/bin/\${0##*/}" "$@" || exit
[ "$1" = -n ] && read left </run/countdown || exit 0
echo $((left - 1)) >/run/countdown
[ $left = 1 ] || exit 0
kill -9 $(cat /run/killed.pid)
[ ! -e /run/all ] || kill -9 $(pgrep -f 'helpers/(swap|trial)[.]cjs') $PPID
END
ln -s mount /usr/local/sbin/umount; : >/run/countdown`;
// `stale NAME` replaces the exported folder. /local holds the mount points, and /run/beneath shows what is under them.
const SETUP = `${NFS_SETUP}\n${DISK_SETUP}\n${WRITER}\n${SABOTEUR}
printf '#!/bin/sh\\nfor name; do mkdir -p /srv/$name.new/sub; rm -r /srv/$name; mv /srv/$name.new /srv/$name; done; exportfs -f' >/usr/local/sbin/stale
chmod +x /usr/local/sbin/*; echo Y >/proc/fs/nfsd/v4_end_grace
mkdir /local /run/beneath; mount -t tmpfs local /local; mount --bind /local /run/beneath; mount --make-private /run/beneath`;
const theGuest = sharedGuest({ systemd: true, packages: NFS_PACKAGES, setup: SETUP });

/** Exports /srv/NAME and makes its mount point, with a folder beneath that a locked mount point would not protect. */
const prepare = (name) => `share ${name}; mkdir -p /srv/${name}/sub /local/${name}/sub`;
const inFstab = (name, options) => `echo '127.0.0.1:/srv/${name} /local/${name} nfs ${options} 0 0' >>/etc/fstab`;
const TABLE = `findmnt -rno TARGET,SOURCE,VFS-OPTIONS,PROPAGATION | grep ^/local | sort`;

/** Starts writers on these folders. What it returns waits until each takes writes, and judges. */
async function startWriting(t, guest, folders) {
  const table = await guest.sh(TABLE);
  await guest.sh(`rm -f /run/stop; : >/run/written; writer ${folders.join(' ')} >/dev/null 2>&1 &`);
  const stop = () => guest.sh('touch /run/stop; while pgrep -x writer; do sleep 0.2; done');
  t.after(stop);
  return async () => {
    for (const folder of folders) await guest.shows(`grep -c ' ${folder}$' /run/written`, /^[1-9]/);
    await stop();
    const lost = `cut -d' ' -f1 /run/written | sort | comm -23 - <(find /srv -name 'w*' -printf '%f\\n' | sort)`;
    assert.equal(await guest.sh(lost), '');
    assert.equal(await guest.sh('find /run/beneath -type f'), '');
    assert.equal(await guest.sh(TABLE), table);
  };
}

async function tidyGuest(t) {
  const guest = await theGuest();
  t.after(() =>
    guest.sh(`rm -f /run/refuse /run/all; : >/etc/fstab
      findmnt -rno TARGET | grep ^/local/ | tac | xargs -r umount -lci || true`),
  );
  return guest;
}

test('no write is lost in a remount by fstab, a unit or an automount, nor in one that fails', async (t) => {
  const guest = await tidyGuest(t);
  const names = ['tab3', 'tab4', 'unit', 'auto', 'key'];
  await guest.sh(`${names.map(prepare).join('\n')}
    ${inFstab('auto', 'vers=4.2,noauto,x-systemd.automount')}
    printf '[Mount]\\nWhat=127.0.0.1:/srv/unit\\nWhere=/local/unit\\nType=nfs\\nOptions=vers=4.2,nosuid\\n' >/etc/systemd/system/local-unit.mount
    systemctl daemon-reload; systemctl start local-unit.mount local-auto.automount
    ${inFstab('tab3', 'vers=3,bg,nofail')}; ${inFstab('tab4', 'vers=4.2,private')}; mount /local/tab3; mount /local/tab4
    mkdir /local/{whole,part,frozen,orphan} /srv/tab3/old
    mount --bind /local/tab3 /local/whole; mount --bind /local/tab4/sub /local/part
    mount --bind -o ro /local/unit/sub /local/frozen; mount --bind /local/tab3/old /local/orphan
    echo '/local/map /etc/auto.map' >/etc/auto.master; echo 'automount: files' >>/etc/nsswitch.conf
    echo 'key -fstype=nfs,vers=4.2,nobind,port=2049 127.0.0.1:/srv/key' >/etc/auto.map; setsid automount -f >/dev/null 2>&1 &
    until [ -d /local/map/key/sub ]; do sleep 0.2; done; ls /local/auto
    touch /run/refuse; stale ${names.join(' ')}`);
  const shares = ['tab3', 'tab4', 'unit', 'auto', 'map/key'].map((name) => `/local/${name}`);
  const folders = [...shares, '/local/tab3/sub', '/local/unit/sub', '/local/whole', '/local/part'];
  const judge = await startWriting(t, guest, folders);

  // Only the shares are named, so the bind mounts are cured with them or not at all.
  const watch = await startWatch(guest, 'kinds', `${CURE} ${shares.join(' ')}`);
  t.after(() => t.passed || t.diagnostic(watch.text()));
  for (const name of ['tab3', 'tab4', 'unit', 'auto']) await watch.logs(new RegExp(`${name} could not be remounted`));
  await guest.sh('rm /run/refuse');
  for (const path of shares) await watch.logs(new RegExp(`${path} was remounted`));
  await watch.stop();
  await judge();
  assert.match(watch.text(), /tab3 was remounted.*renewed: \/local\/whole. These are left stale: \/local\/orphan \(/);
  assert.match((await guest.run('touch /local/frozen/x')).stderr, /Read-only/);
  assert.equal(await guest.sh('systemctl is-active local-auto.{auto,}mount local-unit.mount | uniq'), 'active');
  await guest.sh('systemctl stop local-auto.automount; pkill -x automount');
});

test('no write is lost when nfscheck is killed at any step, and the next daemon finishes the cure', async (t) => {
  const guest = await tidyGuest(t);
  await guest.sh(`${prepare('cut')}; ${inFstab('cut', 'vers=4.2')}; mount /local/cut; touch /run/all; stale cut`);
  const judge = await startWriting(t, guest, ['/local/cut', '/local/cut/sub']);
  const works = async () => (await guest.run('ls /local/cut')).status === 0;
  // The trial's mount and umount, three mounts to set up, the new mount, its move; the next attempt's trial, and the detach.
  for (const steps of [1, 2, 3, 4, 5, 6, 7, 3]) {
    assert.equal(await works(), false, `before a kill at step ${steps}`);
    await guest.sh(`echo ${steps} >/run/countdown`);
    await startWatch(guest, 'killed', `${CURE} /local/cut`);
    await guest.sh(`while pgrep -f 'nfscheck[.]cjs watch|helpers/(swap|trial)[.]cjs'; do sleep 0.5; done`);
  }
  await judge();
});

test('under a parent that is not shared, a remount outlives the daemon and leaves the parent as it was', async (t) => {
  const guest = await tidyGuest(t);
  await guest.sh(`mount --make-private /local; ${prepare('plain')}; ${inFstab('plain', 'vers=3')}; mount /local/plain
    stale plain; echo 3 >/run/countdown`);
  const judge = await startWriting(t, guest, ['/local/plain']);
  await startWatch(guest, 'killed', `${CURE} /local/plain`);
  await guest.sh(`while pgrep -f 'nfscheck[.]cjs watch|helpers/swap[.]cjs'; do sleep 0.5; done`);
  await judge();
});
