// scp and sssh each copy the same seeded tree onto the same seeded destination, and must leave the same behind.
import assert from 'node:assert/strict';
import { chmodSync, chownSync, existsSync, mkdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { AS_NOBODY, mustRun, run, writeInto } from '../support/processes.ts';
import { fc, SEED } from '../support/property.ts';
import { test } from '../support/sandbox.ts';
import { addAccount, addAlice, bootLocal } from '../support/ssh-accounts.ts';
import { SSH_NEEDS, startSshHosts } from '../support/ssh-hosts.ts';
import { anyTree, describeTree, makeDestination, makeSource } from '../support/ssh-trees.ts';
import { ssshCommand } from '../support/sssh.ts';

const NOBODY = 65534;
const SERVERS = {
  current: ['127.0.0.11', ''],
  'without copy-data': ['127.0.0.12', 'Subsystem sftp internal-sftp -P copy-data -u 027'],
  'without copy-data or a shell': ['127.0.0.13', 'ForceCommand internal-sftp -P copy-data'],
};
const WAYS = [
  ...Object.keys(SERVERS).flatMap((server) => ['root', 'guest'].map((who) => ({ verb: 'put', who, server }))),
  { verb: 'put', who: 'sudo', server: 'current' },
  ...['root', 'guest', 'sudo'].map((who) => ({ verb: 'get', who, server: 'current' })),
];
const ROWS = ['ssh2', 'openssh'].flatMap((transport, at) =>
  WAYS.map((way, row) => ({ ...way, transport, preserves: (SEED + at + row) % 3 === 0 })),
);
const bytes = (path) => Buffer.from(path, 'latin1');

/**
 * The differences that docs/sssh.md lists, done by hand around scp. The generator leaves out the two others: links
 * within the source, and links in the destination of a get.
 */
async function withListedDifferences(root, entries, existing, { verb, preserves }, scp) {
  const afterwards = [];
  for (const { path, mode, entries: isFolder, old } of entries) {
    const full = bytes(`${root}/${path}`);
    const before = existing.has(path) ? statSync(full).mode & 0o7777 : undefined;
    // An earlier copy of something read-only is written all the same.
    const isLocked = old?.owner === 'user' && before !== undefined && ((mode | before) & 0o200) === 0;
    if (isLocked) chmodSync(full, before | 0o200);
    const restore = (change) => afterwards.push(() => existsSync(full) && chmodSync(full, change(statSync(full).mode)));
    if (isLocked && !isFolder && !preserves) restore((now) => now & ~0o200);
    // A folder that exists keeps its mode.
    if (isFolder && before !== undefined && !preserves && !(verb === 'put' && before === 0o755 && mode === 0o555))
      restore(() => before);
    // get --preserve gives folders their exact modes too.
    if (isFolder && preserves && verb === 'get') afterwards.push(() => isOurs(full) && chmodSync(full, mode & 0o1777));
  }
  const isOurs = (full) => existsSync(full) && [statSync(full).uid, 0].includes(statSync(root).uid);
  const result = await scp();
  for (const step of afterwards) step();
  return result;
}

test('put and get leave what scp leaves', [...SSH_NEEDS, 'scp', 'sudo', 'setfacl', 'openssl'], async (t) => {
  const hosts = await startSshHosts(t);
  (await addAlice(t, hosts)).setSudoers('guest ALL=(ALL) NOPASSWD: ALL');
  const guestsHome = addAccount(hosts, 'guest', NOBODY);
  hosts.installKey('.ssh/id_ed25519');
  writeInto(guestsHome, '.ssh/id_ed25519', readFileSync(hosts.key));
  await mustRun(['chown', '-R', `${NOBODY}:${NOBODY}`, guestsHome]);
  await Promise.all(Object.values(SERVERS).map(([address, config]) => bootLocal(hosts, address, { config })));
  // One mount above all the others, so that they can be taken away at once.
  const work = '/run/copies';
  mkdirSync(work);
  await mustRun(['mount', '-t', 'tmpfs', '-o', 'mode=755', 'copies', work]);
  t.after(() => mustRun(['umount', '-l', work]));

  const trees = fc.sample(anyTree, { seed: SEED, numRuns: ROWS.length });
  for (const [at, row] of ROWS.entries()) {
    const { verb, who, server, transport, preserves } = row;
    const title = `${transport}: ${verb}${preserves ? ' --preserve' : ''} as ${who}, with a server ${server}`;
    await t.test(title, async () => {
      const [address] = SERVERS[server];
      const uid = who === 'guest' ? NOBODY : 0;
      const [source, byScp, bySssh] = ['source', 'scp', 'sssh'].map((name) => join(work, `${at}-${name}`));
      const entries = makeSource(source, trees[at]);
      for (const { path, mode } of entries) {
        // Some of what a get asks for is not the user's to read.
        chownSync(bytes(`${source}/${path}`), verb === 'get' && mode === 0o600 ? 0 : uid, uid);
        chmodSync(bytes(`${source}/${path}`), mode);
      }
      const [login, scpLogin] = [who === 'root' ? 'root' : 'guest', uid ? 'guest' : 'root'];
      const [scpRoot, ssshRoot] = [byScp, bySssh].map((folder) => join(folder, address));
      const [existing] = [scpRoot, ssshRoot].map((root) => {
        mkdirSync(join(root, '..'));
        return makeDestination(root, trees[at], { uid, hasLinks: verb === 'put' });
      });

      const isGuestHere = verb === 'get' && who === 'guest';
      const env = { HOME: isGuestHere ? guestsHome : hosts.home };
      const asNobody = ['setpriv', `--reuid=${NOBODY}`, `--regid=${NOBODY}`, '--clear-groups'];
      const there = (path) => `${scpLogin}@${address}:${path}`;
      const site = join(source, 'site');
      const scp = [
        ...(isGuestHere ? asNobody : []),
        ...['scp', preserves ? '-rp' : '-r', '-o', 'StrictHostKeyChecking=no', '-o', 'UserKnownHostsFile=/dev/null'],
        ...(verb === 'put' ? [site, there(scpRoot)] : [there(site), scpRoot]),
      ];
      const sssh = [
        ...(isGuestHere ? AS_NOBODY : []),
        ...ssshCommand(verb, '-r', '--hosts', `${login}@${address}`, '--transport', transport),
        ...(preserves ? ['--preserve'] : []),
        ...(who === 'sudo' ? ['--sudo'] : []),
        ...['--', site, verb === 'put' ? ssshRoot : bySssh],
      ];
      const [theirs, ours] = await Promise.all([
        withListedDifferences(scpRoot, entries, existing, row, () => run(scp, { env })),
        run(sssh, { env }),
      ]);
      const [left, expected] = [ssshRoot, scpRoot].map(describeTree);
      const only = (lines, others) => lines.filter((line) => !others.includes(line));
      const said = `scp: ${theirs.stderr}\nsssh: ${ours.stderr}`;
      assert.ok(
        left.join() === expected.join(),
        `only after scp:\n${only(expected, left).join('\n')}\nonly after sssh:\n${only(left, expected).join('\n')}\n${said}`,
      );
      // scp may also exit 0 after it has complained of a mode or a time.
      if (theirs.status !== 0 || !/denied|not permitted/i.test(theirs.stderr))
        assert.equal(ours.status, theirs.status, said);
    });
  }
});
