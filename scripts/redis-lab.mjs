// npm run lab:redis -- [--tmux | --screen | --headless] [--port N] [--stop]
// A master, two replicas and a sentinel on loopback, to try remote kill and failover on.
import { execFileSync, spawn, spawnSync } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { hostname, tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';

const flag = { type: 'boolean' };
const { values } = parseArgs({
  options: { tmux: flag, screen: flag, headless: flag, stop: flag, port: { type: 'string', default: '7379' } },
});
const isInstalled = (command) => spawnSync('sh', ['-c', `command -v ${command}`]).status === 0;
const mode =
  ['tmux', 'screen', 'headless'].find((name) => values[name]) ?? ['tmux', 'screen'].find(isInstalled) ?? 'headless';
const basePort = Number(values.port);
const session = `redis-lab-${basePort}`;
const nodes = ['master', 'replica1', 'replica2', 'sentinel'].map((name, at) => ({ name, port: String(basePort + at) }));
const sentinelPort = nodes[3].port;

const fail = (message) => {
  console.error(`redis-lab: ${message}`);
  process.exit(1);
};
const ask = (port, ...words) =>
  spawnSync('redis-cli', ['-p', port, ...words], { encoding: 'utf8', timeout: 2000 }).stdout ?? '';
const tmux = (...args) => execFileSync('tmux', ['-L', session, ...args]);
const screen = (...args) => execFileSync('screen', args);

const MULTIPLEXERS = {
  tmux: {
    open: (title, command, isFirst) =>
      tmux(...(isFirst ? ['new-session', '-d'] : ['new-window', '-d']), '-n', title, ...command),
    attach: `tmux -L ${session} attach`,
    stop: () => tmux('kill-server'),
  },
  screen: {
    open: (title, command, isFirst) =>
      screen(...(isFirst ? ['-dmS', session] : ['-S', session, '-X', 'screen']), '-t', title, ...command),
    attach: `screen -r ${session}`,
    stop: () => screen('-S', session, '-X', 'quit'),
  },
};

function serverCommand({ name, port }, folder) {
  const shared = [`port ${port}`, 'bind 127.0.0.1', `dir ${folder}`];
  const replica = name === 'master' ? [] : [`replicaof 127.0.0.1 ${basePort}`];
  const data = ['save ""', `dbfilename ${name}.rdb`, 'repl-diskless-sync-delay 0', ...replica];
  const sentinel = [
    `monitor lab 127.0.0.1 ${basePort} 1`,
    'down-after-milliseconds lab 1000',
    'failover-timeout lab 5000',
  ];
  const path = join(folder, `${name}.conf`);
  writeFileSync(
    path,
    [...shared, ...(name === 'sentinel' ? sentinel.map((line) => `sentinel ${line}`) : data), ''].join('\n'),
  );
  return ['redis-server', path, ...(name === 'sentinel' ? ['--sentinel'] : [])];
}

async function waitFor(what, holds) {
  for (const endMs = Date.now() + 30_000; !holds(); await sleep(50))
    if (Date.now() > endMs) fail(`gave up waiting for ${what}`);
}

async function startNode(node, folder, children) {
  // The sentinel asks for replicas at its start, and then only every 10 s.
  if (node.name === 'sentinel')
    await waitFor(
      'the replicas',
      () => ask(String(basePort), 'info', 'replication').match(/state=online/g)?.length === 2,
    );
  const [command, ...args] = serverCommand(node, folder);
  if (mode === 'headless') children.push(spawn(command, args, { stdio: 'ignore' }));
  // Redis ignores the SIGHUP of a closed window, so a shell passes it on as SIGTERM.
  else
    MULTIPLEXERS[mode].open(
      `${node.name}-server`,
      ['sh', '-c', 'trap \'kill $!\' HUP; "$@" & wait', 'sh', command, ...args],
      node.name === 'master',
    );
  await waitFor(node.name, () => ask(node.port, 'ping').includes('PONG'));
  const watch = node.name === 'sentinel' ? ['psubscribe', '*'] : ['monitor'];
  MULTIPLEXERS[mode]?.open(`${node.name}-monitor`, ['redis-cli', '-p', node.port, ...watch]);
  MULTIPLEXERS[mode]?.open(`${node.name}-client`, ['redis-cli', '-p', node.port]);
}

async function startLab() {
  for (const tool of ['redis-server', 'redis-cli', ...(mode === 'headless' ? [] : [mode])])
    if (!isInstalled(tool)) fail(`install ${tool} first`);
  for (const { port } of nodes)
    if (ask(port, 'ping') !== '') fail(`port ${port} is taken; use --stop, or another --port`);
  const folder = mkdtempSync(join(tmpdir(), 'redis-lab-'));
  const children = [];
  if (mode === 'headless') {
    for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(0));
    process.on('exit', () => {
      for (const child of children) child.kill('SIGKILL');
      rmSync(folder, { recursive: true, force: true });
    });
  }
  for (const node of nodes) await startNode(node, folder, children);
  await waitFor(
    'the sentinel',
    () => ask(sentinelPort, 'sentinel', 'replicas', 'lab').match(/master-link-status\nok/g)?.length === 2,
  );
  const ending =
    mode === 'headless'
      ? 'Ctrl-C'
      : `npm run lab:redis -- --${mode} --port ${basePort} --stop\n  look:      ${MULTIPLEXERS[mode].attach}`;
  console.log(`The lab is ready: ${nodes.map(({ name, port }) => `${name} on ${port}`).join(', ')}.
  listen:    resreap -d -r redis+sentinel://127.0.0.1:${sentinelPort}/lab
  order:     redis-cli -p ${basePort} publish kill "NAME ${hostname()} PORT"
  fail over: redis-cli -p ${sentinelPort} sentinel failover lab
  stop:      ${ending}`);
}

if (!values.stop) await startLab();
else if (mode === 'headless') fail('a headless lab stops at Ctrl-C');
else MULTIPLEXERS[mode].stop();
