// Judged from outside: a client connects afterwards, and resreap's last word must agree with what it saw.
import assert from 'node:assert/strict';
import { SHARED, sharedGuest, test } from '../support/guest.ts';
import { INSTALL_RESREAP, RESREAP, runResreap } from '../support/resreap-guest.ts';
import {
  docker,
  ENGINE_SETUP,
  outlivingScript,
  podman,
  SERVICE_PACKAGES,
  SERVICE_SETUP,
  socketUnit,
  unit,
  unsupervised,
  userUnit,
  withTraits,
  writeFile,
} from '../support/services.ts';
import { until } from '../support/wait.ts';

const theGuest = sharedGuest({
  systemd: true,
  packages: SERVICE_PACKAGES,
  setup: `${INSTALL_RESREAP}\n${SERVICE_SETUP}`,
});

const REACTIONS = ['exits', 'dies', 'ignores', 'reloads'];
const POLICIES = ['no', 'always', 'on-success', 'on-failure', 'on-abnormal', 'on-abort', 'on-watchdog'];
const WAYS = {
  ...Object.fromEntries(POLICIES.map((policy) => [`Restart=${policy}`, unit(`Restart=${policy}`)])),
  'Type=forking': unit('Type=forking', withTraits('forks')),
  'Type=notify': unit('Type=notify', withTraits('notifies announces')),
  'Type=simple with STOPPING=1': unit('NotifyAccess=main', withTraits('announces')),
  'Type=dbus': unit('Type=dbus\nBusName=test.serverPORT', withTraits('dbus')),
  'socket activation': unit('[Unit]\nRequires=NAME.socket', undefined, socketUnit),
  'a script that outlives it': unit('Restart=always', outlivingScript),
  'a user unit': userUnit,
  'no supervisor': unsupervised,
};

/** What the client finds afterwards: a new run of the server, the same run, or nothing. */
function crossed(ways, reactions = REACTIONS) {
  return Object.entries(ways).flatMap(([name, way]) =>
    reactions.map((onTerm) => {
      const finds = onTerm === 'reloads' ? 'same' : way === unsupervised ? 'down' : 'new';
      return { name: `${name}, ${onTerm}`, way, onTerm, finds };
    }),
  );
}

let nextPort = 7000;

/** Starts the rows' servers, and gives each row its `port` and what its server first answers. */
async function startServers({ sh }, rows) {
  const scripts = rows.map((row) => {
    row.port ??= nextPort++;
    return row.way(`s${row.port}`, `/usr/local/bin/server ${row.port} ${row.onTerm ?? 'exits'}`, row.port);
  });
  const all = (part) => scripts.flatMap((script) => script[part] ?? []);
  const starts =
    all('units').length > 0 ? `systemctl daemon-reload; systemctl start --no-block ${all('units').join(' ')}` : '';
  await sh(
    [...all('files'), starts, `while systemctl list-jobs | grep -q user@; do sleep 1; done`, ...all('start')].join(
      '\n',
    ),
    500_000,
  );
  const waiting = () => rows.filter(({ before }) => (before ?? 'down') === 'down');
  const ask = async () => {
    for (const [row, answer] of await askServers({ sh }, waiting())) row.before = answer;
    return waiting().length === 0;
  };
  await until(ask, () => `the servers of: ${waiting().map(({ name }) => name)}`, 300_000, 1000);
}

async function askServers({ sh }, rows) {
  const lines = (await sh(`WAIT=10 client ${rows.map(({ port }) => port).join(' ')}`)).split('\n');
  return rows.map((row, at) => [row, lines[at].replace(/^\d+ /, '')]);
}

/** One more client leaves each server, which then has the two stuck sockets that the rule acts at. */
const makeLeak = (guest, rows) => askServers(guest, rows);

/** Waits for resreap's last word on each row, lets a client connect, and compares. */
async function judge(guest, log, rows) {
  const isAbout = (row, record) => (row.unit ? record.unit === row.unit : record.name === `server${row.port}`);
  const lastWordOn = (row) =>
    log().findLast((one) => one.event === 'outcome' && one.outcome !== 'withdrawn' && isAbout(row, one));
  const open = () => rows.filter((row) => !(row.awaits ?? /./).test(lastWordOn(row)?.outcome ?? ''));
  await until(
    () => open().length === 0,
    () => `the outcomes of: ${open().map(({ name }) => name)}\n${guest.readShared('log').slice(-3000)}`,
    400_000,
    500,
  );

  const faults = [];
  for (const [row, answer] of await askServers(guest, rows)) {
    const { level, msg, portsDown = [] } = lastWordOn(row);
    const found = answer === 'down' ? 'down' : answer === row.before ? 'same' : 'new';
    const isAlarm = level === 'crit' && portsDown.includes(row.port) && msg.includes(`port ${row.port}`);
    const agrees = found === 'down' && !row.isMeantToStop ? isAlarm : !['crit', 'error'].includes(level);
    if (found !== row.finds || !agrees || !(row.says ?? /./).test(msg))
      faults.push(`${row.name}: found ${found}; ${level}: ${msg}`);
  }
  assert.deepEqual(faults, []);
}

async function watch(guest, args) {
  await runResreap(guest, args, `StandardError=truncate:${SHARED}/log\nWatchdogSec=600`);
  return () =>
    guest
      .readShared('log')
      .split('\n')
      .slice(0, -1)
      .filter((line) => line.startsWith('{'))
      .map((line) => JSON.parse(line));
}

// Every process in the guest makes each later scan slower.
const stopAll = ({ run }) =>
  run("systemctl stop resreap; systemctl stop --no-block 's[78]*' 'user@*'; systemctl kill -s KILL 's[78]*' 'user@*'");

test('however a server is run and takes SIGTERM, it answers afterwards, or an alarm names its port', async () => {
  const guest = await theGuest();
  const rows = crossed(WAYS);
  await startServers(guest, rows);
  await makeLeak(guest, rows);
  const log = await watch(guest, '-l 2 -f ^server -i 4 -w 6');
  await judge(guest, log, rows);

  const down = rows.filter(({ finds }) => finds === 'down');
  const portsDown = async () =>
    (await guest.sh('cat /run/resreap/metrics.prom')).match(/(?<=^resreap_port_down.*port=")\d+/gm);
  await until(
    async () => `${(await portsDown())?.sort()}` === `${down.map(({ port }) => port)}`,
    portsDown,
    60_000,
    1000,
  );
  await guest.sh(down.map(({ port }) => unsupervised(`s${port}-again`, `server ${port} exits`).start).join('\n'));
  await until(async () => !(await portsDown()), portsDown, 60_000, 1000);
  await stopAll(guest);
});

const SLEEPER = '[Service]\nExecStart=/bin/sleep infinity';
const boundUnits = (name) => ({
  [`${name}-mailer.service`]: `${SLEEPER}\n[Unit]\nBindsTo=${name}.service\nAfter=${name}.service`,
  [`${name}-spool.service`]: `${SLEEPER}\n[Unit]\nBindsTo=${name}-mailer.service`,
  [`${name}-client.service`]: `${SLEEPER}\n[Unit]\nRequires=${name}.service\nAfter=${name}.service`,
});
const boundTarget = (name) => ({
  [`${name}.target`]: `[Unit]\nBindsTo=${name}.service\nAfter=${name}.service\nWants=${name}-optional.service`,
  [`${name}-optional.service`]: SLEEPER,
});
const slowToStop = (name) => ({
  [`${name}-helper.service`]: `${SLEEPER}\nExecStop=/bin/sleep 8\n[Unit]\nStopWhenUnneeded=yes`,
});
const refusingStart = (name, ...rest) => {
  const way = unit('[Unit]\nRefuseManualStart=yes', undefined, () => ({
    [`${name}.target`]: `[Unit]\nWants=${name}.service`,
  }));
  return { ...way(name, ...rest), units: [`${name}.target`] };
};
const underSupervisord = (name, command, port) => {
  const programs = `[program:a]\ncommand=${command}\nautorestart=false\n[program:b]\ncommand=/usr/local/bin/server ${port + 500} exits healthy`;
  const { files, units } = unit('', () => `/usr/bin/supervisord -n -c /run/${name}.conf`)(name, command, port);
  return {
    units,
    files: `${files}\n${writeFile(`/run/${name}.conf`, `[supervisord]\nlogfile=/run/${name}.log\n${programs}`)}`,
  };
};

test('nothing else goes down, and what is not ours to start or end is left alone', async () => {
  const guest = await theGuest();
  const { sh, shows } = guest;
  const rows = {
    bound: { way: unit('', undefined, boundUnits), finds: 'new' },
    circle: {
      way: unit('ExecStopPost=/bin/sleep 2\n[Unit]\nPartOf=NAME.target', undefined, boundTarget),
      finds: 'new',
    },
    limited: {
      way: unit('Restart=always\n[Unit]\nStartLimitIntervalSec=1h\nStartLimitBurst=1'),
      finds: 'same',
      says: /deferred: .* StartLimitBurst/,
    },
    job: { way: unit('Type=oneshot'), finds: 'down', isMeantToStop: true, says: /was a job/ },
    saving: {
      way: unit('TimeoutStopSec=600'),
      onTerm: 'saves',
      finds: 'down',
      isMeantToStop: true,
      says: /already being stopped/,
    },
    slow: {
      way: unit('', (command) => `/bin/sh -c "while :; do ${command} slow; done"`),
      finds: 'new',
      says: /service is running/,
    },
    random: { way: unit('', withTraits('random')), finds: 'new' },
    orphan: { way: unit('', (command) => outlivingScript(`${command} orphan`)), finds: 'new' },
    hanging: { way: unit(''), onTerm: 'hangs', finds: 'new', says: /after SIGKILL/ },
    draining: { way: unit(''), onTerm: 'drains', finds: 'new', awaits: /ended/, says: /some time after/ },
    shared: { way: underSupervisord, finds: 'down', says: /would also interrupt other programs/ },
    unneeded: {
      way: unit('[Unit]\nRequires=NAME-helper.service\nAfter=NAME-helper.service', undefined, slowToStop),
      finds: 'new',
    },
    required: { way: unit('Restart=always', undefined, boundUnits), finds: 'new' },
    refusing: { way: refusingStart, finds: 'down', says: /RefuseManualStart/ },
    squatter: { way: unit('KillMode=process', withTraits('orphan')), finds: 'down', says: /still held by sleep/ },
    broken: {
      way: unit('ExecStartPre=/bin/mkdir /run/NAME-once'),
      finds: 'down',
      says: /was started again, but is failed/,
    },
    optOut: { way: unit('', outlivingScript), port: 7400, finds: 'down', says: /reviving is turned off/ },
    onDemand: {
      way: unit('[Unit]\nRequires=NAME.socket', undefined, socketUnit),
      port: 7401,
      finds: 'new',
      says: /by its socket/,
    },
  };
  const all = Object.entries(rows).map(([name, row]) => Object.assign(row, { name }));
  await startServers(guest, all);
  const [bound, required, circle, saving] = [rows.bound, rows.required, rows.circle, rows.saving].map(
    ({ port }) => `s${port}`,
  );
  const neighbour = `client ${rows.shared.port + 500}`;
  const [neighbourBefore] = await shows(neighbour, /run .*/);
  await makeLeak(guest, all);
  await sh(`systemctl stop --no-block ${circle}-optional ${saving}
    ${writeFile('/etc/opswatch/resreap.toml', `[[rule]]\nname = "off"\npattern = "^server74"\naction = "signal"\nrevive = false\n[[rule]]\nname = "on"\npattern = "^server70"\naction = "signal"`)}`);
  assert.match(await sh(`${RESREAP} check-config`), /left alone for now: .* StartLimitBurst/);

  const log = await watch(guest, '--config /etc/opswatch/resreap.toml --max-actions 20');
  await until(
    () => log().some(({ name, outcome }) => name === `server${rows.saving.port}` && outcome),
    undefined,
    200_000,
    500,
  );
  await sh(`mkdir /run/servers/${rows.saving.port}/go`);
  await shows(`ls /run/servers/${rows.saving.port}`, /saved/);
  await judge(guest, log, all);
  const others = [bound, required].flatMap((name) => Object.keys(boundUnits(name)));
  const states = await sh(`systemctl is-active ${circle}-optional ${circle}.target ${others.join(' ')} || true`);
  assert.deepEqual(states.split('\n'), ['inactive', 'active', ...others.map(() => 'active')]);
  assert.match(await sh(neighbour), new RegExp(neighbourBefore));
  await stopAll(guest);
});

const WSGI_APP = `import os, time
run = f'run {os.getpid()}-{time.time()}'
def application(environ, start):
    order = '/run/servers/hang-' + environ['SERVER_PORT']
    if os.path.exists(order):
        os.remove(order)
        while True: time.sleep(999)
    start('200 OK', [])
    return [run.encode()]`;

test("Debian's gunicorn and uWSGI answer afterwards, and uWSGI is not killed once it has reloaded", async () => {
  const guest = await theGuest();
  const { sh } = guest;
  const gunicorn = (port) =>
    `/usr/bin/gunicorn --bind 127.0.0.1:${port} --timeout 0 --graceful-timeout 1 --chdir /run app`;
  const uwsgi = (port) =>
    `/usr/bin/uwsgi_python311 --master --http-socket 127.0.0.1:${port} --wsgi-file /run/app.py --lazy-apps`;
  const rows = [
    {
      name: 'gunicorn',
      port: 8001,
      way: unit('Type=notify\nKillMode=mixed', () => gunicorn(8001)),
      says: /started again/,
    },
    {
      name: 'gunicorn in a script',
      port: 8002,
      way: unit('', () => outlivingScript(gunicorn(8002))),
      says: /was restarted/,
    },
    { name: 'uWSGI', port: 8003, way: unit('', () => uwsgi(8003)), says: /signalled: it runs on after SIGTERM/ },
  ].map((row) => ({ ...row, unit: `s${row.port}.service`, finds: 'new' }));
  await sh(writeFile('/run/app.py', WSGI_APP));
  await startServers(guest, rows);
  const mainPid = () => sh('systemctl show --value -p MainPID s8003');
  const before = await mainPid();
  // Each server's one worker hangs in a request, and clients then give up in the queue.
  await sh(
    'touch /run/servers/hang-8001 /run/servers/hang-8002 /run/servers/hang-8003; for _ in 1 2 3 4; do WAIT=1 client 8001 8002 8003; done',
  );
  await judge(guest, await watch(guest, '-l 3 -f gunicorn|uwsgi -w 20'), rows);
  assert.equal(await mainPid(), before);
  await stopAll(guest);
});

test('a service comes back though systemd does not answer for a while, before the signal and after it', async () => {
  const guest = await theGuest();
  const { sh, shows } = guest;
  const rows = [{ name: 'slow systemd', way: unit(''), onTerm: 'saves', finds: 'new' }];
  await startServers(guest, rows);
  await makeLeak(guest, rows);
  const folder = `/run/servers/${rows[0].port}`;
  // A reload waits for its generators, and systemd answers nobody meanwhile.
  const stall = (
    until,
  ) => `printf '#!/bin/sh\\ntouch /run/servers/stalled; sleep 7; rm /run/servers/stalled' | install /dev/stdin /etc/systemd/system-generators/slow
    systemctl daemon-reload & until [ -e /run/servers/stalled ]; do sleep 0.1; done; ${until}; wait; rm /etc/systemd/system-generators/slow`;
  const log = await watch(guest, `-l 3 -f ^server${rows[0].port} -i 0.5 -w 120`);
  await sh(stall(`client ${rows[0].port}`));
  await shows(`ls ${folder}`, /saving/);
  await sh(stall(`mkdir ${folder}/go`));
  await judge(guest, log, rows);
  await stopAll(guest);
});

test('a container is known by its name and answers afterwards, unless it was deleted or somebody stopped it', async () => {
  const guest = await theGuest();
  const { sh, run, shows } = guest;
  await sh(ENGINE_SETUP, 500_000);
  const rows = [
    // As pid 1 of its container, a server cannot die of SIGTERM.
    ...crossed({ Docker: docker(), Podman: podman() }, ['exits', 'ignores', 'reloads']),
    ...crossed({ 'Docker with a shell': docker('', (command) => `sh -c '${command}; exit $?'`) }, ['dies']),
    ...crossed({ 'Docker on-failure': docker('--restart on-failure'), 'Docker always': docker('--restart always') }, [
      'exits',
    ]),
    ...crossed({ 'Docker with a script that outlives it': docker('--stop-timeout 1', outlivingScript) }, ['exits']),
    {
      name: 'Docker with a bridge and a joiner',
      way: docker('-p 127.0.0.1:PORT:PORT -p 127.0.0.1:7999:7999'),
      finds: 'new',
      says: /gone down with it/,
    },
    { name: 'Docker --rm', way: docker('--rm'), finds: 'down', says: /was deleted/ },
    {
      name: 'Docker stopped',
      way: docker(),
      onTerm: 'saves',
      finds: 'down',
      isMeantToStop: true,
      says: /already being stopped/,
    },
  ];
  await startServers(guest, rows);
  await makeLeak(guest, rows);
  // It is reached through a port of the container whose network it has joined.
  await sh(docker(`--network container:s${rows.at(-3).port}`)('joiner', 'server 7999 exits healthy').start);
  await shows('client 7999', /run/);
  const [removed, stopped] = rows.slice(-2).map(({ port }) => port);
  assert.equal((await run(`${RESREAP} scan --container s${removed}`)).status, 1);
  await sh(
    writeFile(
      '/etc/opswatch/resreap.toml',
      '[[rule]]\nname = "containers"\ncontainer = "s7*"\npattern = "^server"\naction = "signal"\nsignal_wait = 6',
    ),
  );
  assert.match(
    await sh(`${RESREAP} check-config`),
    new RegExp(`s${removed} would be deleted if it stops \\(--rm\\), and cannot come back`),
  );
  await sh(`docker stop -t 600 s${stopped} >/dev/null 2>&1 &`);
  await shows(`ls /run/servers/${stopped}`, /saving/);

  const log = await watch(guest, '--config /etc/opswatch/resreap.toml -i 4 --max-actions 3');
  await until(() => log().some(({ name, outcome }) => name === `server${stopped}` && outcome), undefined, 300_000, 500);
  await sh(`mkdir /run/servers/${stopped}/go`);
  await shows(`ls /run/servers/${stopped}`, /saved/);
  await judge(guest, log, rows);
  assert.match(await sh('client 7999'), /run/);
  await shows('cat /run/resreap/metrics.prom', /^resreap_containers_down 1$/m);
  // What resreap started must not end with it.
  await sh('systemctl stop resreap');
  await judge(guest, log, rows);
});
