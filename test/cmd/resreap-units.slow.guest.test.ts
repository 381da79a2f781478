import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { SHARED, sharedGuest, test } from '../support/guest.ts';
import { ROOT } from '../support/processes.ts';
import { INSTALL_RESREAP, RESREAP, runResreap } from '../support/resreap-guest.ts';
import { fetchPage, TOMCAT_SETUP } from '../support/tomcat.ts';

const [CRIT, WARNING] = [2, 4].map((PRIORITY) => ({ PRIORITY }));

const theGuest = sharedGuest({
  systemd: true,
  packages: 'tomcat10 default-jdk-headless',
  setup: `cp ${ROOT}test/support/programs/leak-once.pl /usr/local/bin/leak\n${INSTALL_RESREAP}`,
});

/** Each unit leaks at its first start only. */
function startUnits({ sh }, units) {
  const files = Object.entries(units).map(
    ([name, lines]) => `cat >/etc/systemd/system/${name}.service <<'END'
[Service]
RuntimeDirectory=${name}
RuntimeDirectoryPreserve=yes
${lines.includes('ExecStart=') ? '' : 'ExecStart=/usr/local/bin/leak'}
${lines}
END`,
  );
  return sh(`${files.join('\n')}\nsystemctl daemon-reload; systemctl start ${Object.keys(units).join(' ')}`);
}

test("Debian's Tomcat is ended by --exe java and serves again, with its leaking line and the manual's thread dump kept", async () => {
  const guest = await theGuest();
  const { sh, shows, journal } = guest;
  await sh(TOMCAT_SETUP);
  await shows(fetchPage('/'), /serving/);
  for (const _ of [1, 2, 3]) await shows(fetchPage('/leak.jsp'), /leaked/);
  const mainPid = () => sh('systemctl show --value -p MainPID tomcat10');
  const before = await mainPid();

  const manual = readFileSync(`${ROOT}docs/operating.md`, 'utf8');
  const [, recipe] = /^evidence = '(.*jstack.*)'$/m.exec(manual);
  const dropIn = '/etc/systemd/system/resreap.service.d/trace.conf';
  await sh(`cp systemd/resreap-trace.conf ${dropIn}
    systemd-run -qu visitor bash -c "while sleep 1; do (${fetchPage('/leak.jsp')}); done"`);
  await runResreap(
    guest,
    `-l 2 --exe java --trace 30 --command-timeout 120 --evidence '${recipe.replace(/[$%]/g, '$&$&')}'`,
  );
  await journal(
    'resreap',
    /ended: it exited after SIG\w+; tomcat10.service had stopped, and was started again; .*port 8080.* listen/,
  );
  assert.match(await sh(fetchPage('/')), /serving/);
  assert.notEqual(await mainPid(), before);
  assert.match(
    await sh(`${RESREAP} incidents last`),
    /Where to look: leak_jsp.java:\d+ [\s\S]*evidence exited 0[\s\S]*"http-nio-8080-Acceptor"[\s\S]*revive tomcat10/,
  );
  await sh(`systemctl stop resreap visitor tomcat10; rm ${dropIn}`);
});

test('a unit comes back whatever its kind, or stays down with an alarm, as check-config foretold', async () => {
  const guest = await theGuest();
  const { sh, shows, journal } = guest;
  await startUnits(guest, {
    plain: '',
    always: 'Restart=always',
    wrapped: 'ExecStart=/bin/sh -c "/usr/local/bin/leak; true"',
    sysv: 'Type=forking\nRemainAfterExit=yes\nGuessMainPID=no\nExecStart=/bin/sh -c "/usr/local/bin/leak &"',
    broken: 'ExecStartPre=/bin/mkdir /run/broken/once',
    optout: 'Restart=on-failure',
  });
  await sh(`cat >/etc/opswatch/resreap.toml <<'END'
[[rule]]
name = "optout"
unit = "optout"
action = "signal"
revive = false
[[rule]]
name = "others"
unit = ["plain", "always", "wrapped", "sysv", "broken"]
action = "signal"
END`);
  assert.match(
    await sh(`${RESREAP} check-config`),
    /nothing would bring optout.service back(?=[\s\S]*resreap would start plain.service)(?=[\s\S]*systemd would start always)/,
  );
  await runResreap(guest, '--config /etc/opswatch/resreap.toml');
  for (const name of ['plain', 'wrapped', 'sysv'])
    await journal('resreap', new RegExp(`; ${name}.service had stopped, and was started`));
  await journal('resreap', /; always.service is running/);
  await journal('resreap', /broken.service stays down: it was started again, but is failed/, CRIT);
  await journal('resreap', /optout.service stays down: reviving is turned off/, CRIT);
  const states = await sh('systemctl show --value -p SubState plain always wrapped sysv broken optout');
  assert.deepEqual(states.split(/\s+/), ['running', 'running', 'running', 'running', 'failed', 'dead']);
  await shows('cat /run/resreap/metrics.prom', /^resreap_units_down 2$[\s\S]*^resreap_revivals_total 3$/m);
  await sh('systemctl start optout');
  await shows('cat /run/resreap/metrics.prom', /^resreap_units_down 1$/m);
});

test('a unit that somebody stops during the action stays stopped, and a frozen one is spared', async () => {
  const guest = await theGuest();
  const { sh, journal } = guest;
  // It takes the second SIGTERM, which is systemd's, to end these.
  const stubborn = (before) =>
    `ExecStart=/usr/bin/perl -e '$$SIG{TERM} = sub { $$SIG{TERM} = "DEFAULT" }; ${before} do "/usr/local/bin/leak"; sleep'`;
  await startUnits(guest, {
    leaving: stubborn(''),
    notifying: `Type=notify\nNotifyAccess=all\n${stubborn('system "systemd-notify --ready";')}`,
    frozen: '',
  });
  await guest.shows('ls /run/frozen', /leaked/);
  await sh('systemctl freeze frozen');
  await runResreap(guest, '-l 2 --exe perl -w 120');
  for (const name of ['leaving', 'notifying']) {
    await journal('resreap', new RegExp(`sent SIGTERM to .*${name}.service`));
    await sh(`systemctl stop ${name}`);
    await journal('resreap', new RegExp(`${name}.service was asked to stop by somebody else`));
    assert.equal(await sh(`systemctl show --value -p ActiveState ${name}`), 'inactive');
  }
  await journal('resreap', /frozen.service\) holds .* its cgroup is frozen/, WARNING);
  await sh('systemctl stop resreap');
});

test('looking for dead sockets leaves every socket in its traffic class', async () => {
  const { sh, writes } = await theGuest();
  // The unconnected sockets connect only after the scan, which would show a class that it had changed.
  await sh(`mkdir /run/classes; mount -t cgroup -o net_cls none /run/classes; mkdir /run/classes/gold
    echo 0x100001 >/run/classes/gold/net_cls.classid; mkfifo /run/go
    cat >/run/classed.pl <<'END'
use IO::Socket::INET;
$| = 1; $SIG{PIPE} = 'IGNORE';
my $server = IO::Socket::INET->new(LocalAddr => '127.0.0.1:7000', Listen => 9);
my @dead = map { IO::Socket::INET->new('127.0.0.1:7000')->close; my $one = $server->accept; $one->send('late'); $one } 1..2;
my @waiting = map { IO::Socket::INET->new(Proto => 'tcp') } 1..3;
print "pid $$\\n"; open my $go, '<', '/run/go';
$_->connect(pack_sockaddr_in(7000, inet_aton('127.0.0.1'))) for @waiting;
print "connected\\n"; sleep 600;
END
    sh -c 'echo $$ >/run/classes/gold/cgroup.procs; exec perl /run/classed.pl' >${SHARED}/classed 2>&1 &`);
  const [, pid] = await writes('classed', /pid (\d+)/);
  const report = await sh(`${RESREAP} scan --json -i 0.1 --pid ${pid}`);
  assert.equal(JSON.parse(report).processes[0]?.deadSockets, 2, report);
  await sh('echo >/run/go');
  await writes('classed', /connected/);
  const classes = (await sh("ss -Htn --tos state established 'dport = :7000'")).match(/class_id:\S+/g);
  assert.deepEqual(classes, Array(3).fill('class_id:0x100001'));
});

test("the process that fills the system's file table is named by scan, and ended by --file-max", async () => {
  const guest = await theGuest();
  const { sh, run, journal, writes } = guest;
  // Root may pass the limit, so the guest goes on working.
  await sh(`echo 6000 >/proc/sys/fs/file-max; ulimit -n 9000
    setpriv --reuid=4321 perl -e '$| = 1; 1 while open $kept[@kept], "/etc/passwd"; print "$$ $!\\n"; sleep' >${SHARED}/table 2>&1 &`);
  const [, pid] = await writes('table', /(\d+) Too many open files in system/);
  const { stdout } = await run(`${RESREAP} scan -i 0.1`);
  assert.match(
    stdout,
    new RegExp(`pid ${pid}.* holds \\d+ of the \\d+ files in the system's table, of which there can be 6000`),
  );
  await runResreap(guest, '--file-max 90% --user 4321');
  await journal('resreap', new RegExp(`pid ${pid}.* ended`));
  assert.match(await sh(`${RESREAP} incidents last`), /Where to look: .* of the file \/etc\/passwd/);
});
