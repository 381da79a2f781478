import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { run } from '../../test/support/processes.ts';
import { BASTION, privateAddresses, startSshHosts } from '../../test/support/ssh-hosts.ts';
import { ssshCommand, ssshUser } from '../../test/support/sssh.ts';
import { median, parseTimesMs, scoped } from '../measure.ts';
import { figure, heading, ratio } from '../report.ts';

const WIDTH = '32';
// Read by all three, so the key exchange is the same.
const SSH_CONFIG =
  'Host *\n  KexAlgorithms curve25519-sha256\n  StrictHostKeyChecking accept-new\n  HashKnownHosts no\n  CheckHostIP no\n';

export default async function () {
  for (const count of [100, 1000]) await scoped((t) => race(t, count));
}

async function race(t, count) {
  heading(`sssh exec: ${count} private hosts behind one bastion, ${WIDTH} at once`);
  const hosts = await startSshHosts(t);
  // With the default MaxStartups, the peers would lose hosts.
  await hosts.boot('bastion', { config: 'MaxStartups 200' });
  hosts.installKey('.ssh/id_ed25519');
  const user = ssshUser(
    t,
    { hosts: privateAddresses(count).join('\n'), '.ssh/config': SSH_CONFIG },
    { home: hosts.home },
  );
  const jump = `ProxyJump=${BASTION}`;
  const contenders = {
    sssh: ssshCommand(
      '--inventory',
      'hosts',
      'exec',
      '--bastion',
      BASTION,
      '--parallel',
      WIDTH,
      '--all',
      '--',
      'echo done',
    ),
    pssh: ['parallel-ssh', '-h', 'hosts', '-p', WIDTH, '-O', jump, '-i', 'echo done'],
    clush: ['clush', '--hostfile', 'hosts', '-f', WIDTH, '-S', '-o', `-o${jump}`, 'echo done'],
  };
  const results = {};
  // The first round of 100 only fills the known-hosts files. Of 1000, one round with first contact is the measure.
  for (let round = count > 100 ? 3 : 0; round < 4; round++) {
    for (const [name, command] of Object.entries(contenders)) {
      const result = await measure(command, user, count);
      if (round > 0) results[name] = [...(results[name] ?? []), result];
    }
  }
  const middle = (name, field) => median(results[name].map((result) => result[field]));
  for (const name of Object.keys(contenders)) {
    figure(`${name}, wall`, middle(name, 'wallMs'), 'ms');
    figure(`${name}, client CPU`, middle(name, 'cpuMs'), 'ms');
    figure(`${name}, client memory (peak summed PSS)`, middle(name, 'memoryMb'), 'MB');
  }
  ratio(
    `the faster peer over sssh, wall, ${count} hosts`,
    Math.min(middle('pssh', 'wallMs'), middle('clush', 'wallMs')) / middle('sssh', 'wallMs'),
    { atLeast: 1.5 },
  );
}

/** In a PID namespace whose pid 1 reaps every orphaned proxy, so that all of the client's CPU time is counted. */
async function measure(command, { home, env }, count) {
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
  assert.deepEqual([status, stdout.match(/done$/gm)?.length], [0, count], stderr.slice(-500));
  return { wallMs, memoryMb, cpuMs: parseTimesMs(stdout.trim().split('\n').at(-1)) };
}

async function clientPssMb() {
  const { stdout } = await run(['pgrep', '-f', '^ssh |sssh.cjs|parallel-ssh|clush']);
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
