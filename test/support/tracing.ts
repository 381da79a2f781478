import assert from 'node:assert/strict';
import { chmodSync, existsSync, readdirSync, readFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { dirname, join } from 'node:path';
import { bin, mustRun, ROOT, run, scratchFolder, start } from './processes.ts';

export const LEAKS = join(ROOT, 'test/support/programs/leaks');

const PYENV = join(process.env.PYENV_ROOT ?? join(homedir(), '.pyenv'), 'versions');
/** The homes of the Pythons that pyenv has, the oldest first. */
export const OTHER_PYTHONS = (existsSync(PYENV) ? readdirSync(PYENV) : [])
  .filter((version) => /^3\.([6-9]|1[0-3])\.\d+$/.test(version))
  .sort((a, b) => a.localeCompare(b, 'en', { numeric: true }))
  .map((version) => join(PYENV, version));

export const NATIVE_NEEDS = ['root', 'gcc', 'addr2line', () => process.arch !== 'x64' && 'amd64'];
export const AS_SERVICE_USER = ['setpriv', '--reuid=4321', '--regid=4322', '--clear-groups'];

const CLIENT_JARS = `okhttp okio httpclient httpcore commons-logging commons-codec jctools-core
  netty-buffer netty-codec netty-common netty-handler netty-resolver netty-transport`
  .split(/\s+/)
  .map((name) => `/usr/share/java/${name}.jar`);
export const CLIENTS_NEEDS = ['root', 'javac', 'openssl', () => CLIENT_JARS.find((jar) => !existsSync(jar))];

const built = new Map();

/** Runs a compiler once for each test file, in a folder that every user can read, and gives that folder. */
export function compile(...command) {
  const key = command.join(' ');
  if (!built.has(key)) {
    const cwd = scratchFolder();
    chmodSync(cwd, 0o755);
    built.set(
      key,
      mustRun(command, { cwd }).then(() => cwd),
    );
  }
  return built.get(key);
}

export const javaShop = async (...flags) => [
  ...flags,
  '-XX:TieredStopAtLevel=1',
  '-cp',
  await compile('javac', '-d', '.', join(LEAKS, 'Shop.java')),
  'Shop',
];

/** With a /tmp of its own, since pids of other sandboxes share the host's. */
export async function jvmShop(t, mode, { java = 'java', flags = [], prefix = [], tmp } = {}) {
  const args = await javaShop(...flags);
  return shop(t, [...withPrivateTmp(dirname(args.at(-2)), tmp), ...prefix, java, ...args], mode);
}

/** The command that runs Clients.java, with a /tmp of its own that still shows the scratch folders. */
export async function javaClients({ java = 'java', flags = [], main = ['Clients'] } = {}) {
  const jars = CLIENT_JARS.join(':');
  const sources = ['Clients.java', 'Isolating.java'].map((name) => join(LEAKS, name));
  const classes = await compile('javac', '-J-XX:TieredStopAtLevel=1', '-cp', jars, '-d', '.', ...sources);
  const options = ['-Xverify:all', '-XX:TieredStopAtLevel=1', ...flags, '-cp', `${classes}:${jars}`];
  return [...withPrivateTmp(dirname(classes)), java, ...options, ...main];
}

export const nativeShop = async (compiler, source, ...flags) =>
  join(await compile(compiler, ...flags, '-o', 'shop', join(LEAKS, source)), 'shop');

export const cShop = (...flags) =>
  nativeShop('gcc', 'shop.c', '-O2', '-g', '-fomit-frame-pointer', '-pthread', ...flags);

/** Stripped. */
export async function goProgram(sources, flags = [], settings = []) {
  const paths = sources.map((name) => join(LEAKS, name));
  return join(
    await compile('env', ...settings, 'go', 'build', '-ldflags=-s -w', ...flags, '-o', 'shop', ...paths),
    'shop',
  );
}

export async function startPeer(t, ...keyAndCertificate) {
  const [, ...ports] = await start(t, [process.execPath, join(LEAKS, 'peer.mjs'), ...keyAndCertificate]).prints(
    /ports (\d+) (\d+)\n/,
  );
  return ports;
}

/** One of the programs in programs/leaks, once it has done its first round. */
export async function shop(t, command, mode = 'leaks', ports = undefined) {
  const [closing, keeping] = ports ?? (await startPeer(t));
  const running = start(t, [...command, closing, keeping, mode]);
  await running.prints(/round 1\b/);
  const rounds = () => running.stdout.match(/^round /gm).length;
  return Object.assign(running, {
    closing,
    /** Waits for two more rounds. */
    goesOn: () => running.prints(new RegExp(`round ${rounds() + 2}\\b`)),
  });
}

export const traceCommand = (pid, ...args) => [process.execPath, bin('resreap'), 'trace', String(pid), ...args];

export async function trace({ pid }, seconds = 3, ...args) {
  return JSON.parse(await mustRun(traceCommand(pid, '--json', '--duration', String(seconds), ...args)));
}

/** The message of a trace that must fail. */
export async function refusal({ pid }, args = [], prefix = []) {
  const { status, stdout, stderr } = await run([...prefix, ...traceCommand(pid, '--duration', '1', ...args)]);
  assert.equal(status, 3, stdout + stderr);
  return stderr;
}

/** Such as `shop.c:27`, for each line with this comment. */
export function linesMarked(source, mark) {
  const lines = readFileSync(join(LEAKS, source), 'utf8').split('\n');
  return lines.flatMap((line, at) =>
    line.includes(`${source.endsWith('.py') ? '#' : '//'} ${mark}`) ? [`${source}:${at + 1}`] : [],
  );
}

/** The application's lines that a report blames are exactly those with the mark. */
export function assertNames(report, source, mark = 'LEAK') {
  const named = report.sites.filter(({ frame }) => frame?.origin === 'application').map(({ where }) => where);
  assert.deepEqual(named.sort(), linesMarked(source, mark).sort(), JSON.stringify(report.notes));
}

export const siteMarked = (report, source, mark) =>
  report.sites.find(({ where }) => where === linesMarked(source, mark)[0]);

export const countOf = (pid, what) => readdirSync(`/proc/${pid}/${what}`).length;
export const leftInTmp = (pid) => readdirSync(`/proc/${pid}/root/tmp`).filter((name) => /resreap|attach/.test(name));

/** In front of a command: a /tmp of its own, as under PrivateTmp, which still shows `folder`. */
export const withPrivateTmp = (folder, options = 'rw') => [
  ...['unshare', '-m', 'sh', '-ec'],
  `cd "$0"; mount -t tmpfs tmp /tmp; mkdir -p "$0"; chmod -R a+rX /tmp; mount -c --bind . "$0"; mount -o remount,${options} /tmp; cd /; exec "$@"`,
  folder,
];
