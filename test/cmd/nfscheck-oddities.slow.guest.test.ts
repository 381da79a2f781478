// Healthy mounts that look broken, and broken ones that look healthy.
import assert from 'node:assert/strict';
import { NFS_SETUP, SHARED, sharedGuest, test } from '../support/guest.ts';
import { checkIn, DISK_SETUP, mountBoth, NFS_PACKAGES, NFSCHECK, startWatch } from '../support/nfs-guest.ts';
import { bin } from '../support/processes.ts';

const theGuest = sharedGuest({
  systemd: true,
  packages: NFS_PACKAGES,
  setup: `${NFS_SETUP}\n${DISK_SETUP}\necho Y >/proc/fs/nfsd/v4_end_grace
    ln -s ${bin('nfscheck')} /usr/local/bin/nfscheck; [ -e /usr/local/bin/node ] || ln -s $(command -v node) /usr/local/bin
    mkdir -p /etc/opswatch; cp systemd/nfscheck.service /etc/systemd/system`,
});

async function tidyGuest(t) {
  const guest = await theGuest();
  t.after(() =>
    guest.sh(`systemctl stop nfscheck '*.automount'; pkill -x automount || true; pkill -x sleep || true; : >/etc/fstab
      iptables-legacy -F; findmnt -rno TARGET -t nfs,nfs4 | tac | while read -r path; do umount -lci "$(printf '%b' "$path")"; done || true`),
  );
  return guest;
}

/** Runs the shipped unit with these lines in its config. */
const startUnit = (guest, ...lines) =>
  guest.sh(`printf '%s\\n' 'interval = 1' 'timeout = 60' 'warn = 60' 'failures = 1' '${lines.join("' '")}' >/etc/opswatch/nfscheck.toml
    systemctl daemon-reload; systemctl start nfscheck`);

const ODDITIES = String.raw`line() { echo "$*" >>/etc/fstab; }
on() { mkdir -p $2; line "$@"; mount $2; }
for name in plain spare frozen link tree lazy key homes grown; do share $name; echo data >/srv/$name/file; done
mkdir -p /srv/plain/{sub,inner} /srv/tree/.snapshot; ln -s sub /srv/plain/alias
on 127.0.0.1:/srv/plain /mnt/plain/ nfs vers=4.2,bg,nofail
line 127.0.0.1:/srv/spare /mnt/plain nfs vers=3,ro,noauto
line 127.0.0.1:/srv/spare /mnt/never nfs noauto
line '#127.0.0.1:/srv/spare /mnt/retired nfs defaults'
on LOCALHOST:/srv//plain/alias /mnt/spelt nfs vers=3,soft,nconnect=2
on 127.0.0.1:/srv/spare /mnt/plain/inner auto vers=4.0
on 127.0.0.1:/srv/frozen /mnt/frozen nfs ro
on 127.0.0.1:/srv/homes /home/all nfs vers=4.1
on /mnt/plain/sub /mnt/bound none bind,ro
touch /mnt/onefile; mount --bind /mnt/plain/file /mnt/onefile
mkdir '/mnt/my data'; line '127.0.0.1:/srv/spare /mnt/my\040data nfs vers=3'; mount '/mnt/my data'
ln -s /mnt /run/via; on 127.0.0.1:/srv/link /run/via/link nfs vers=3

# Snapshots that the kernel mounts by itself: one with no room, one with some, and one that the server will retire.
for name in tight roomy old; do disk /srv/tree/.snapshot/$name; done
cat /dev/zero >/srv/tree/.snapshot/tight/fill 2>/dev/null || true
for name in tight roomy old; do mount -o remount,ro /srv/tree/.snapshot/$name; done
share tree no_root_squash,crossmnt; on 127.0.0.1:/srv/tree /mnt/tree nfs vers=4.2; ls /mnt/tree/.snapshot/*/.

# A disk that will grow, and EFS as its helper mounts it.
mount -t tmpfs -o size=4m grown /srv/grown; touch /srv/grown/file; on 127.0.0.1:/srv/grown /mnt/grown nfs vers=3
mkdir /mnt/efs; mount -t nfs -o vers=4.1 127.0.0.1:/srv/spare /mnt/efs; line fs-0123abcd:/ /mnt/efs efs _netdev,tls

# Automounts: idle, idle behind a link, idle EFS, and two that are mounted and should expire.
mkdir /mnt/{idle,linked,cloud}
line 127.0.0.1:/srv/lazy /mnt/idle nfs noauto,x-systemd.automount
line 127.0.0.1:/srv/lazy /run/via/linked nfs noauto,x-systemd.automount
line fs-4567abcd:/ /mnt/cloud efs tls,noauto,x-systemd.automount
line 127.0.0.1:/srv/lazy /mnt/lazy nfs vers=4.2,noauto,x-systemd.automount,x-systemd.idle-timeout=8
systemctl daemon-reload; systemctl start mnt-{idle,linked,cloud,lazy}.automount
echo '/mnt/map /etc/auto.map --timeout=8' >/etc/auto.master; echo 'automount: files' >>/etc/nsswitch.conf
echo 'key -fstype=nfs,vers=4.2,nobind,port=2049 127.0.0.1:/srv/key' >/etc/auto.map; setsid automount -f >/dev/null 2>&1 &
until grep -q ' /mnt/map ' /proc/mounts; do sleep 0.2; done

# A sandboxed service, a container with a folder of a share, and a program that works on one and holds a lock.
systemd-run -q -p ProtectSystem=strict -p ProtectHome=yes sleep 900
unshare -m --propagation slave sh -c 'mount --bind /mnt/plain/sub /opt; exec sleep 900' >/dev/null 2>&1 &
(cd /mnt/plain; exec 7<file; flock -s 7; exec sleep 900) >/dev/null 2>&1 &`;

test('a host with every healthy oddity raises no alarm under the shipped unit, and is left as it was', async (t) => {
  const guest = await tidyGuest(t);
  await guest.sh(ODDITIES);
  const RETIRED = "grep -v '/.snapshot/old'";
  const world = () =>
    guest.sh(`${RETIRED} /proc/1/mountinfo | grep -v ' - tmpfs grown '; sort /run/mount/utab
      find /srv \\( -type f -printf '%p %s %m %T@\\n' -o -print \\) | ${RETIRED} | sort`);
  const before = await world();
  await guest.sh('(exec sleep 900 3</mnt/lazy/file 4</mnt/map/key/file) >/dev/null 2>&1 & echo $! >/run/user.pid');
  await guest.shows('grep -cE " /mnt/(lazy|map/key) nfs" /proc/mounts', /^2$/m);

  const hook = 'on_change = "echo $NFSCHECK_STATUS $NFSCHECK_PATH >>/run/changes"';
  await startUnit(guest, 'fstab = true', 'write = true', 'remount = true', hook);
  for (const news of [/key is ok/, /lazy is ok/, /old is ok/]) await guest.journal('nfscheck', news);
  await guest.sh(`kill $(</run/user.pid); mount -o remount,size=16m /srv/grown
    exportfs -f; umount -l /srv/tree/.snapshot/old && rmdir /srv/tree/.snapshot/old; exportfs -f`);
  for (const news of [/key is no longer/, /lazy is idle/, /old is no longer/]) await guest.journal('nfscheck', news);
  await guest.sh('systemctl stop nfscheck');

  // A probe that falls between the server's umount and its rmdir sees a submount that has lost its disk.
  assert.equal(await guest.sh(`journalctl -q -o cat -u nfscheck -p warning | ${RETIRED} || true`), '');
  assert.equal(await guest.sh(`grep -vE '^(gone|idle) ' /run/changes | ${RETIRED} || true`), '');
  assert.equal(await world(), before);

  const sandbox = 'systemd-run -q --wait --pipe --same-dir -p ProtectSystem=strict -p ProtectHome=yes';
  const { status, rows } = await checkIn(guest, '--fstab --warn 60', sandbox);
  assert.equal(status, 0, rows.join('\n'));
  await guest.sh('mount -o remount,bind,ro /mnt/link; umount /mnt/efs');
  assert.deepEqual(
    (await checkIn(guest, '--fstab --warn 60', sandbox)).rows.filter((row) => !/ (ok|idle)$/.test(row)).sort(),
    ['/mnt/efs not-mounted', '/run/via/link mismatch'],
  );
});

test('a resting automount is probed as soon as a program meets a fault on it', async (t) => {
  const guest = await tidyGuest(t);
  await guest.sh(`share rest; echo '127.0.0.1:/srv/rest /mnt/rest nfs x-systemd.automount,x-systemd.idle-timeout=900' >/etc/fstab
    systemctl daemon-reload; systemctl start mnt-rest.automount; ls /mnt/rest`);
  const watch = await startWatch(guest, 'rest', '-t 60 --failures 1');
  await watch.logs(/rest is ok/);
  await guest.sh('replace /srv/rest; exportfs -f; ! ls /mnt/rest');
  await watch.logs(/rest is stale/);
  await watch.stop();
});

test('the folder beneath a lost disk is a mismatch, also after writes and a restart, until it is accepted', async (t) => {
  const guest = await tidyGuest(t);
  const { each, paths, unmount } = await mountBoth(guest, 'boot', { before: 'disk /srv/$N; touch /srv/$N/precious' });
  const start = (name) => startWatch(guest, name, `-t 60 --warn 60 --failures 1 --state-dir /run/boot ${paths}`);
  const run = async (name, pattern) => {
    const watch = await start(name);
    await watch.logs(pattern);
    await watch.stop();
    return guest.sh('cat /run/boot/mounts.json');
  };
  const stored = await run('disk', /(is ok[\s\S]*){2}/);
  await unmount();
  await each('exportfs -f; umount -l /srv/$N; exportfs -f; mount -t nfs -o vers=$V 127.0.0.1:/srv/$N /mnt/$N');
  assert.equal(await run('bare', /(is mismatch: it looks like another file system[\s\S]*){2}/), stored);
  await each('touch /mnt/$N/stray');
  const watch = await start('again');
  await watch.logs(/(is mismatch[\s\S]*){2}/);
  await guest.sh(`${NFSCHECK} accept --state-dir /run/boot /mnt/boot3`);
  await watch.logs(/boot3 is ok/);
  await watch.stop();
  assert.doesNotMatch(watch.text(), /boot4.2 is ok/);
});

test("--write clears what it left at a timeout and what is long abandoned, and not another host's live file", async (t) => {
  const { guest, each, expect } = await mountBoth(await tidyGuest(t), 'litter', { before: 'disk /srv/$N' });
  await each(
    `cd /srv/$N; touch .nfscheck-0-live; touch -d '2 days ago' .nfscheck-77-dead .nfscheck-notes; fsfreeze -f .`,
  );
  await expect('hung', 2, /write test \(create\)/, '--write --timeout 5');
  await each('fsfreeze -u /srv/$N');
  await guest.shows('find /srv/litter* -name ".nfscheck-*" | wc -l', /^8$/m);
  await expect('ok', 0, /^$/, '--write --warn 60');
  await guest.shows('ls -A /srv/litter* | xargs', /^(\S+: .nfscheck-0-live .nfscheck-notes lost\+found\s){2}$/);
});

// After the tests that expect an empty detail, since a loss of locks is told for some minutes.
test('a shared fsid, what works beneath a mount, and lost locks are each told of, and change no status', async (t) => {
  const guest = await tidyGuest(t);
  const pids =
    await guest.sh(`for name in one two; do disk /srv/$name; exportfs -o rw,no_subtree_check,fsid=7 127.0.0.1:/srv/$name
      for V in 3 4.2; do mkdir /mnt/$name$V; mount -t nfs -o vers=$V 127.0.0.1:/srv/$name /mnt/$name$V; done; done
    start() { rm -f /run/in; $2 sh -c "$1; : >/run/in; exec sleep 900" >/dev/null 2>&1 & echo $!; until [ -e /run/in ]; do sleep 0.1; done; }
    share early; echo 0 >/proc/sys/fs/leases-enable
    start 'cd /mnt/early; exec 3>log'; start 'mount --bind /mnt/early /opt' 'unshare -m'
    mount -t nfs -o vers=4.2 127.0.0.1:/srv/early /mnt/early
    start 'cd /mnt/early; exec 7<>db; flock 7'`);
  const [early, container, holder] = pids.split('\n').map(Number);
  await startUnit(guest, 'paths = ["/mnt/early"]', `textfile = "${SHARED}/early.prom"`);
  await guest.journal('nfscheck', /early: these came before the mount/, { PRIORITY: 4 });
  await guest.sh('for client in /proc/fs/nfsd/clients/*/ctl; do echo expire >$client; done');
  await guest.journal('nfscheck', new RegExp(`locks were lost: restart sleep \\(pid ${holder}\\),`), { PRIORITY: 4 });
  await guest.writes('early.prom', /mount_cautions\{mount="\/mnt\/early"\} 2/);

  const { status, mounts } = await checkIn(guest, '--warn 60');
  const details = Object.fromEntries(mounts.map(({ path, detail }) => [path, detail]));
  assert.equal(status, 0);
  assert.match(details['/mnt/two3'], /same files as \/mnt\/one3: .* share an fsid$/);
  assert.match(details['/mnt/two4.2'], /same files as \/mnt\/one4.2: .* share an fsid$/);
  assert.match(details['/mnt/early'], /locks were lost.*until restarted: [^,]+, sleep \(pid \d+\)$/);
  const { processes, beneath } = JSON.parse(await guest.sh(`${NFSCHECK} who --json /mnt/early`));
  const shown = (list) => list.map(({ pid, uses }) => `${pid} ${uses.map(({ how }) => how)}`).sort();
  assert.deepEqual(shown(processes), [`${holder} cwd,open`]);
  assert.deepEqual(shown(beneath), [`${early} cwd,open`, `${container} bound`].sort());
});

test('a new mount is not charged with the reconnects of its connection before it', async (t) => {
  const guest = await tidyGuest(t);
  await guest.sh(`share elder; share younger; mount -t nfs -o vers=3 127.0.0.7:/srv/elder /mnt/elder
    for turn in 1 2 3; do guest-nfsd stop; guest-nfsd start; stat -f /mnt/elder; done; sleep 1
    mount -t nfs -o vers=3 127.0.0.7:/srv/younger /mnt/younger; echo Y >/proc/fs/nfsd/v4_end_grace`);
  const [elder, younger] = JSON.parse(await guest.sh(`${NFSCHECK} stats --json /mnt/elder /mnt/younger`)).mounts;
  assert.deepEqual([elder.reconnects >= 3, younger.reconnects], [true, 0]);
});

test('the hint for a hung mount names its tunnel, its lost network, or the new address of its server', async (t) => {
  const guest = await tidyGuest(t);
  await guest.sh(`mkdir /srv/far /mnt/{tunnel,pod,moved}; exportfs -o rw,no_subtree_check,insecure,fsid=8 '*:/srv/far'
    node -e 'net.createServer((c) => c.pipe(net.connect(2049, "127.0.0.1")).pipe(c)).listen(20049, "127.0.0.1")' >/dev/null 2>&1 & tunnel=$!
    ip netns add pod; ip link add out type veth peer name in netns pod; ip addr add 10.9.0.1/24 dev out; ip link set out up
    ip -n pod addr add 10.9.0.2/24 dev in; ip -n pod link set in up
    nsenter --net=/run/netns/pod mount -t nfs -o vers=3,nolock 10.9.0.1:/srv/far /mnt/pod
    echo '127.0.0.20 filer' >>/etc/hosts; mount -t nfs -o vers=3 filer:/srv/far /mnt/moved
    until ss -Hltn | grep -q :20049; do sleep 0.2; done; mount -t nfs -o vers=4.1,port=20049 127.0.0.1:/srv/far /mnt/tunnel
    kill $tunnel; ip link del out; ip addr add 10.9.0.1/32 dev lo
    iptables-legacy -A INPUT -d 127.0.0.20 -j DROP; sed -i s/127.0.0.20/127.0.0.30/ /etc/hosts`);
  const { mounts } = await checkIn(guest, '--timeout 8 /mnt/tunnel /mnt/pod /mnt/moved');
  assert.match(mounts[0].detail, /tunnel or proxy on port 20049 of this host/);
  assert.match(mounts[1].detail, /mounted from another network namespace/);
  assert.match(mounts[2].detail, /is silent.*filer now resolves to 127.0.0.30/);
  // The last unmount of a server that does not answer would wait for it.
  await guest.sh('for name in tunnel pod; do umount -lci /mnt/$name >/dev/null 2>&1 & done');
  await guest.shows('grep -cE "/mnt/(tunnel|pod) " /proc/mounts', /^0$/m);
});
