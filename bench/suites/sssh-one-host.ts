// Copies to and from one host, beside scp and ssh. All use one key exchange, and each its own cipher.
// Every copy is compared with its source.
import { randomBytes } from 'node:crypto';
import { mkdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { mustRun, ROOT, start } from '../../test/support/processes.ts';
import { PUBLIC, startSshHosts } from '../../test/support/ssh-hosts.ts';
import { ssshCommand, ssshUser } from '../../test/support/sssh.ts';
import { median, scoped } from '../measure.ts';
import { figure, heading, ratio } from '../report.ts';

const FAR = '127.0.0.50';
const LARGE_BYTES = 300_000_000;
const [FOLDERS, FILES_IN_EACH] = [40, 50];

/** Each command leaves `copy`, or something in it, which must equal `source`. */
function jobsOn(host) {
  const sssh = (verb, ...words) => ssshCommand('--hosts', host, verb, ...words);
  const scp = (...words) => ['scp', '-q', ...words];
  return {
    getLarge: {
      name: 'get of 300 MB',
      source: 'large',
      sssh: [sssh('get', '--', 'large', 'copy'), `copy/${host}/large`],
      peer: [scp(`${host}:large`, 'copy'), 'copy'],
    },
    putLarge: {
      name: 'put of 300 MB',
      source: 'large',
      sssh: [sssh('put', '--', 'large', 'copy'), 'copy'],
      peer: [scp('large', `${host}:copy`), 'copy'],
    },
    output: {
      name: 'exec --out-dir of 300 MB',
      source: 'large',
      sssh: [sssh('exec', '--out-dir', 'copy', '--', 'cat large'), `copy/${host}.out`],
      peer: [['sh', '-c', `exec ssh ${host} cat large >copy`], 'copy'],
    },
    putTree: {
      name: 'put -r of 2,000 files',
      source: 'tree',
      sssh: [sssh('put', '-r', '--', 'tree', 'copy'), 'copy'],
      peer: [scp('-r', 'tree', `${host}:copy`), 'copy'],
    },
    // scp takes 7 minutes for the whole tree over the slow link.
    putBranch: {
      name: 'put -r of 200 files',
      source: 'tree/0',
      sssh: [sssh('put', '-r', '--', 'tree/0', 'copy'), 'copy'],
      peer: [scp('-r', 'tree/0', `${host}:copy`), 'copy'],
    },
    getBranch: {
      name: 'get -r of 200 files',
      source: 'tree/0',
      sssh: [sssh('get', '-r', '--', 'tree/0', 'copy'), `copy/${host}/0`],
      peer: [scp('-r', `${host}:tree/0`, 'copy'), 'copy'],
    },
  };
}

export default () =>
  scoped(async (t) => {
    const hosts = await startSshHosts(t);
    hosts.installKey('.ssh/id_ed25519');
    const config = 'KexAlgorithms curve25519-sha256\nStrictHostKeyChecking accept-new\n';
    const user = ssshUser(t, { '.ssh/config': config, large: randomBytes(LARGE_BYTES) }, { home: hosts.home });
    writeTree(user);

    heading('sssh: one host on a local link');
    const near = jobsOn(PUBLIC);
    for (const job of [near.getLarge, near.output, near.putTree]) await compare(job, user, { rounds: 9, atMost: 1.25 });

    await compare(near.putLarge, user, { rounds: 9 });
    const bare = [process.execPath, join(ROOT, 'bench/programs/bare-ssh2.cjs'), PUBLIC, hosts.key, 'cat large', 'copy'];
    await compare({ ...near.output, name: 'the floor: ssh2 alone, 300 MB', sssh: [bare, 'copy'] }, user, { rounds: 9 });

    heading('sssh: one host, with a round trip of 50 ms');
    await start(t, [process.execPath, join(ROOT, 'bench/programs/slow-link.mjs'), FAR, PUBLIC, '50']).prints(
      /listening/,
    );
    const far = jobsOn(FAR);
    for (const job of [far.getLarge, far.putLarge, far.output])
      await compare(job, user, { rounds: 1, atMost: 1.25, where: ' at 50 ms' });
    for (const job of [far.putBranch, far.getBranch])
      await compare(job, user, { rounds: 1, atMost: 0.25, where: ' at 50 ms' });
  });

/** Files of up to 8 KB, and four folders to a branch. */
function writeTree(user) {
  for (let folder = 0; folder < FOLDERS; folder++) {
    const path = `tree/${folder >> 2}/${folder}`;
    mkdirSync(join(user.home, path), { recursive: true });
    for (let file = 0; file < FILES_IN_EACH; file++) user.write(`${path}/${file}`, randomBytes(160 * file), 0o644);
  }
}

async function compare({ name, source, sssh, peer }, user, { rounds, atMost, where = '' }) {
  const options = { cwd: user.home, env: user.env };
  const wallMs = async ([command, copy]) => {
    const startMs = performance.now();
    await mustRun(command, options);
    const tookMs = performance.now() - startMs;
    await mustRun(['diff', '-r', source, copy], options);
    rmSync(join(user.home, 'copy'), { recursive: true });
    return tookMs;
  };
  const [oursMs, peersMs] = [[], []];
  for (let round = 0; round < rounds; round++) {
    oursMs.push(await wallMs(sssh));
    peersMs.push(await wallMs(peer));
  }
  figure(name, median(oursMs), 'ms');
  figure('OpenSSH', median(peersMs), 'ms');
  ratio(`over OpenSSH, ${name}${where}`, median(oursMs) / median(peersMs), { atMost });
}
