// What sssh's races against pssh and clush have in common.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { run } from '../test/support/processes.ts';
import { BASTION, privateAddresses, startSshHosts } from '../test/support/ssh-hosts.ts';
import { ssshCommand, ssshUser } from '../test/support/sssh.ts';
import { bareNodeMb, median, parseTimesMs } from './measure.ts';
import { figure, ratio } from './report.ts';

export const WIDTH = '32';
// Read by all three, so the key exchange is the same.
const SSH_CONFIG =
  'Host *\n  KexAlgorithms curve25519-sha256\n  StrictHostKeyChecking accept-new\n  HashKnownHosts no\n  CheckHostIP no\n';

const JUMP = `ProxyJump=${BASTION}`;
export const PSSH_OPTIONS = ['-h', 'hosts', '-p', WIDTH, '-O', JUMP];
export const CLUSH = ['clush', '--hostfile', 'hosts', '-f', WIDTH, '-S', '-o', `-o${JUMP}`];
export const ssshOnAll = (verb, ...words) =>
  ssshCommand('--inventory', 'hosts', verb, '--bastion', BASTION, '--parallel', WIDTH, '--all', '--', ...words);

export async function startFleet(t, count) {
  const hosts = await startSshHosts(t);
  // With the default MaxStartups, the peers would lose hosts.
  await hosts.boot('bastion', { config: 'MaxStartups 200' });
  hosts.installKey('.ssh/id_ed25519');
  const files = { hosts: privateAddresses(count).join('\n'), '.ssh/config': SSH_CONFIG };
  return { hosts, user: ssshUser(t, files, { home: hosts.home }) };
}

/** By turns. A warm-up only fills the known-hosts files. `check` is given each run's stdout. */
export async function race(contenders, { name, user, warmUps, rounds, check, memoryBound }) {
  const results = {};
  for (let round = -warmUps; round < rounds; round++) {
    for (const [contender, command] of Object.entries(contenders)) {
      const result = await measure(command, user);
      check(result.stdout);
      if (round >= 0) results[contender] = [...(results[contender] ?? []), result];
    }
  }
  const middle = (contender, field) => median(results[contender].map((result) => result[field]));
  for (const contender of Object.keys(contenders)) {
    figure(`${contender}, wall`, middle(contender, 'wallMs'), 'ms');
    figure(`${contender}, client CPU`, middle(contender, 'cpuMs'), 'ms');
    figure(`${contender}, client memory (peak summed PSS)`, middle(contender, 'memoryMb'), 'MB');
  }
  const [oursMs, ...peersMs] = Object.keys(contenders).map((contender) => middle(contender, 'wallMs'));
  ratio(`the faster peer over sssh, wall, ${name}`, Math.min(...peersMs) / oursMs, { atLeast: 1.5 });
  // The peers' memory follows how many of their processes happen to overlap, so it is no yardstick.
  ratio(`sssh's memory over an idle Node's, ${name}`, middle('sssh', 'memoryMb') / (await bareNodeMb()), memoryBound);
}

/** In a PID namespace whose pid 1 reaps every orphaned proxy, so that all of the client's CPU time is counted. */
async function measure(command, { home, env }) {
  const init = [
    'unshare',
    '-pf',
    '--mount-proc',
    'env',
    '-u',
    'BASH_ENV',
    'bash',
    '--norc',
    '-c',
    '"$@" || exit; times',
    'bash',
  ];
  let memoryMb = 0;
  const sampler = setInterval(async () => {
    memoryMb = Math.max(memoryMb, await clientPssMb());
  }, 500);
  const startMs = performance.now();
  const { status, stdout, stderr } = await run([...init, ...command], { cwd: home, env, timeout: 600_000 });
  const wallMs = performance.now() - startMs;
  clearInterval(sampler);
  assert.equal(status, 0, stderr.slice(-500));
  return { stdout, wallMs, memoryMb, cpuMs: parseTimesMs(stdout.trim().split('\n').at(-1)) };
}

async function clientPssMb() {
  const { stdout } = await run(['pgrep', '-f', '^(/usr/bin/)?(ssh|scp) |sssh.cjs|parallel-s|clush']);
  const pssKb = (pid) => {
    try {
      return Number(/^Pss: +(\d+)/m.exec(readFileSync(`/proc/${pid}/smaps_rollup`, 'utf8'))?.[1] ?? 0);
    } catch {
      return 0;
    }
  };
  return (
    stdout
      .split('\n')
      .filter(Boolean)
      .reduce((sum, pid) => sum + pssKb(pid), 0) / 1024
  );
}
