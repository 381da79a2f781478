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
async function withListedDifferences(root, entries, existing, row, scp) {
  const changes = [];
  for (const entry of entries) {
    const full = bytes(`${root}/${entry.path}`);
    const before = existing.has(entry.path) ? statSync(full).mode & 0o7777 : undefined;
    // An earlier copy of something read-only is written all the same.
    const isLocked = entry.old?.owner === 'user' && before !== undefined && ((entry.mode | before) & 0o200) === 0;
    if (isLocked) chmodSync(full, before | 0o200);
    if (entry.entries) changes.push([full, (now) => modeOfFolder(entry.mode, before, now, statSync(root), row)]);
    else if (isLocked && !row.preserves) changes.push([full, (now) => now.mode & ~0o200]);
  }
  const result = await scp();
  for (const [full, modeFor] of changes) changeMode(full, modeFor);
  return result;
}

function changeMode(path, modeFor) {
  const mode = existsSync(path) ? modeFor(statSync(path)) : undefined;
  if (mode !== undefined) chmodSync(path, mode);
}

/** Undefined where sssh leaves the mode that scp does. */
function modeOfFolder(source, before, now, root, { verb, preserves }) {
  // get --preserve gives folders their exact modes too.
  if (preserves) return verb === 'get' && [now.uid, 0].includes(root.uid) ? source & 0o1777 : undefined;
  // A folder that exists keeps its mode.
  return verb === 'put' && before === 0o755 && source === 0o555 ? undefined : before;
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
    const homes = { root: hosts.home, guest: guestsHome };
    await t.test(title, () => copyBothWays(row, trees[at], join(work, String(at)), homes));
  }
});

async function copyBothWays(row, tree, prefix, homes) {
  const { verb, who, server } = row;
  const [address] = SERVERS[server];
  const uid = who === 'guest' ? NOBODY : 0;
  const [source, byScp, bySssh] = ['source', 'scp', 'sssh'].map((name) => `${prefix}-${name}`);
  const entries = makeSource(source, tree);
  for (const { path, mode } of entries) {
    // Some of what a get asks for is not the user's to read.
    chownSync(bytes(`${source}/${path}`), verb === 'get' && mode === 0o600 ? 0 : uid, uid);
    chmodSync(bytes(`${source}/${path}`), mode);
  }
  const [scpRoot, ssshRoot] = [byScp, bySssh].map((folder) => join(folder, address));
  const [existing] = [scpRoot, ssshRoot].map((root) => {
    mkdirSync(join(root, '..'));
    return makeDestination(root, tree, { uid, hasLinks: verb === 'put' });
  });

  const site = join(source, 'site');
  const env = { HOME: isGuestHere(row) ? homes.guest : homes.root };
  const [theirs, ours] = await Promise.all([
    withListedDifferences(scpRoot, entries, existing, row, () => run(scpFor(row, site, scpRoot), { env })),
    run(ssshFor(row, site, verb === 'put' ? ssshRoot : bySssh), { env }),
  ]);
  const said = `scp: ${theirs.stderr}\nsssh: ${ours.stderr}`;
  assertSameTree(ssshRoot, scpRoot, said);
  // scp may also exit 0 after it has complained of a mode or a time.
  if (theirs.status !== 0 || !/denied|not permitted/i.test(theirs.stderr))
    assert.equal(ours.status, theirs.status, said);
}

function isGuestHere({ verb, who }) {
  return verb === 'get' && who === 'guest';
}

/** scp has no sudo, so there it logs in as root. */
function scpFor(row, from, to) {
  const { verb, who, server, preserves } = row;
  const there = (path) => `${who === 'guest' ? 'guest' : 'root'}@${SERVERS[server][0]}:${path}`;
  return [
    ...(isGuestHere(row) ? ['setpriv', `--reuid=${NOBODY}`, `--regid=${NOBODY}`, '--clear-groups'] : []),
    ...['scp', preserves ? '-rp' : '-r', '-o', 'StrictHostKeyChecking=no', '-o', 'UserKnownHostsFile=/dev/null'],
    ...(verb === 'put' ? [from, there(to)] : [there(from), to]),
  ];
}

function ssshFor(row, from, to) {
  const { verb, who, server, transport, preserves } = row;
  const login = `${who === 'root' ? 'root' : 'guest'}@${SERVERS[server][0]}`;
  return [
    ...(isGuestHere(row) ? AS_NOBODY : []),
    ...ssshCommand(verb, '-r', '--hosts', login, '--transport', transport),
    ...(preserves ? ['--preserve'] : []),
    ...(who === 'sudo' ? ['--sudo'] : []),
    ...['--', from, to],
  ];
}

function assertSameTree(ssshRoot, scpRoot, said) {
  const [left, expected] = [ssshRoot, scpRoot].map(describeTree);
  const only = (lines, others) => lines.filter((line) => !others.includes(line));
  assert.ok(
    left.join() === expected.join(),
    `only after scp:\n${only(expected, left).join('\n')}\nonly after sssh:\n${only(left, expected).join('\n')}\n${said}`,
  );
}
