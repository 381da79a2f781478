import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, mkdirSync, mkdtempSync, readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { until } from './wait.ts';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));
export const bin = (name) => join(ROOT, 'dist/bin', `${name}.cjs`);

// The machine's proxy must not be asked, and its extra certificates slow every start.
const INHERITED = Object.fromEntries(
  Object.entries(process.env).filter(
    ([name]) => !/_proxy$|^NODE_(EXTRA_CA_CERTS|TEST_CONTEXT)$|^SSH_|^npm_/i.test(name),
  ),
);

/** A child with its output collected. It is killed when the test ends. */
export function start(t, [command, ...args], { env, input, ...options } = {}) {
  const child = spawn(command, args, { ...options, env: { ...INHERITED, ...env } });
  const running = {
    child,
    pid: child.pid,
    stdout: '',
    stderr: '',
    ended: once(child, 'close').then(([status, signal]) => ({
      status,
      signal,
      stdout: running.stdout,
      stderr: running.stderr,
    })),
    /** The JSON lines on stderr. */
    get records() {
      return running.stderr
        .split('\n')
        .slice(0, -1)
        .filter((line) => line.startsWith('{'))
        .map((line) => JSON.parse(line));
    },
    matching: (fields) =>
      running.records.filter((record) =>
        Object.entries(fields).every(([key, value]) =>
          value instanceof RegExp ? value.test(record[key]) : record[key] === value,
        ),
      ),
    logs: (fields, count = 1) =>
      until(
        () => running.matching(fields)[count - 1],
        () =>
          `${JSON.stringify(fields, (_, value) => (value instanceof RegExp ? String(value) : value))} in:\n${running.stderr.slice(-3000)}`,
      ),
    prints: (pattern) =>
      until(
        () => pattern.exec(running.stdout),
        () => `${pattern} in:\n${running.stdout.slice(-3000)}${running.stderr}`,
      ),
    stop(signal = 'SIGTERM') {
      child.kill(signal);
      return running.ended;
    },
  };
  for (const name of ['stdout', 'stderr']) {
    child[name]?.setEncoding('utf8').on('data', (text) => {
      running[name] += text;
    });
  }
  child.stdin?.on('error', () => {});
  if (input !== undefined) child.stdin.end(input);
  t?.after(() => {
    child.kill('SIGKILL');
    for (const stream of child.stdio) stream?.destroy();
  });
  return running;
}

export function run(command, options) {
  return start(undefined, command, { input: '', timeout: 400_000, killSignal: 'SIGKILL', ...options }).ended;
}

/** stdout of a command that must succeed. */
export async function mustRun(command, options) {
  const { status, stdout, stderr } = await run(command, options);
  if (status !== 0)
    throw new Error(`${command.join(' ')} exited ${status}: ${stdout.slice(-1000)}${stderr.slice(-2000)}`);
  return stdout;
}

export function isRunning(pid) {
  try {
    return !/\) [ZX] [^)]*$/.test(readFileSync(`/proc/${pid}/stat`, 'utf8'));
  } catch {
    return false;
  }
}

let scratchRoot;

/** Removed at exit and not with the test, when a daemon may still be writing to it. */
export function scratchFolder() {
  if (!scratchRoot) {
    scratchRoot = mkdtempSync(join(tmpdir(), 'opswatch-'));
    chmodSync(scratchRoot, 0o755);
    process.on('exit', () => spawnSync('rm', ['-rf', '--one-file-system', scratchRoot], { timeout: 30_000 }));
  }
  return mkdtempSync(join(scratchRoot, 'test-'));
}

export function writeInto(folder, name, content, mode = 0o600) {
  const path = join(folder, name);
  mkdirSync(dirname(path), { recursive: true, mode: 0o755 });
  writeFileSync(path, content, { mode });
  return path;
}

/** Listens on a free loopback port until the test ends. */
export async function listen(t, server) {
  const sockets = new Set();
  server.on('connection', (socket) => sockets.add(socket.on('error', () => {})));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.after(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  return server.address().port;
}

export async function freePort() {
  const server = createServer();
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

/** The command under a pseudo-terminal. */
export const atTerminal = (command) => [
  'script',
  '-qefc',
  `stty cols 160 rows 40; exec ${command.map((word) => `'${word.replaceAll("'", "'\\''")}'`).join(' ')}`,
  '/dev/null',
];

const SHOW_TO_NOBODY = `mkdir -p /run/public/project; touch /run/public/node; mount --rbind "$0" /run/public/project; mount --bind "$1" /run/public/node
script=\${2#"$0"}; shift 2; cd /; exec setpriv --reuid=65534 --regid=65534 --clear-groups /run/public/node "/run/public/project/$script" "$@"`;

/** In the sandbox, in front of Node and a script. Either may be in a folder that only root can enter. */
export const AS_NOBODY = ['unshare', '-m', 'sh', '-ec', SHOW_TO_NOBODY, ROOT];
