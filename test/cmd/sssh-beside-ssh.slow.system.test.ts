// A command must see the same arguments and the same stdin through sssh as through ssh, in every login shell.
import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { commandLineFor } from '../../lib/ssh/running/script.ts';
import { run, writeInto } from '../support/processes.ts';
import { anyText, fc, nastyText, SEED } from '../support/property.ts';
import { test } from '../support/sandbox.ts';
import { addAccount, addAlice, askpass, bootLocal, PASSWORD } from '../support/ssh-accounts.ts';
import { SSH_NEEDS, startSshHosts } from '../support/ssh-hosts.ts';
import { ssshUser } from '../support/sssh.ts';

const SHELLS = ['sh', 'bash', 'zsh', 'fish', 'tcsh'];
const ADDRESS = '127.0.0.11';
/** It reads stdin three times, as a script may. */
const RECORD = `#!/bin/sh\n{ printf '[%s]' "$#" "$@"; cat; cat; cat; } >>seen\n`;

// Nothing here redirects, or tells one run or user from another as $$ and ~ would.
const text = (more) => fc.string({ unit: fc.constantFrom(...'ab  \t#*?;|(){}[]=%^é\\\\', ...more), maxLength: 6 });
const word = fc.oneof(
  text('"$`&<>~').map((inner) => `'${inner}x'`),
  text("'&<>~").map((inner) => `"${inner}x"`),
  fc.constantFrom("\\'", '\\"', 'a\\\\\\\\b', 'done\\!now', "''", "'a\\\\b'", '"$PWD"', 'a\\\nb'),
);
/** Some shells refuse these, and must then do so each way. */
const disputed = fc.constantFrom('', '', '', "'a\nb'", "'a!b'", "'a\\'", '"open');
const commandText = (record) =>
  fc
    .tuple(fc.array(fc.array(word, { minLength: 2, maxLength: 6 }), { minLength: 2, maxLength: 3 }), disputed)
    .map(([lines, last]) => `${lines.map((words) => [record, ...words].join(' ')).join('\n')} ${last}`);

const line = fc.oneof(
  fc.string({ unit: fc.constantFrom(...'ab ~.\\\té\u202e') }),
  fc.integer({ min: 4000, max: 4095 }).map((length) => 'x'.repeat(length)),
);
const INPUTS = {
  text: fc.array(line, { minLength: 20, maxLength: 60 }).map((lines) => Buffer.from(lines.join('\n'))),
  bytes: fc.uint8Array({ minLength: 6000, maxLength: 9000 }).map((bytes) => Buffer.from(bytes)),
  'a long line': fc.integer({ min: 4096, max: 6000 }).map((length) => Buffer.from(`${'x'.repeat(length)}\n`)),
  nothing: fc.constant(undefined),
};
const ROWS = [
  [['--sudo'], 'bytes'],
  [['--sudo', '--kill'], 'a long line'],
  [['--kill'], 'bytes'],
  [['-o', 'RequestTTY=yes'], 'bytes'],
  [['--tty'], 'text'],
  [['--tty'], 'nothing'],
  [['--tty', '--sudo'], 'text'],
  [['--tty', '--sudo'], 'nothing'],
  [['--tty', '--sudo'], 'bytes', 'is refused'],
  [['-o', 'RequestTTY=force'], 'a long line', 'is refused'],
];
const REFUSAL = /^2 sssh: line \d+ of stdin .*a terminal would not pass on whole/;

test('any text crosses any login shell unchanged', SHELLS, () => {
  const texts = fc.sample(fc.array(fc.oneof(nastyText, anyText), { minLength: 40 }), { seed: SEED, numRuns: 3 });
  for (const sent of ['', '\n\n', ...texts.map((parts) => parts.join('').replaceAll('\0', ''))]) {
    for (const shell of SHELLS) {
      const options = { encoding: 'utf8', env: { PATH: process.env.PATH, SHELL: shell, HOME: '/run' } };
      assert.equal(spawnSync(shell, ['-c', commandLineFor('printf %s "$1"', sent)], options).stdout, sent, shell);
    }
  }
});

test('a command sees what it sees through ssh', [...SSH_NEEDS, ...SHELLS, 'sudo', 'openssl'], async (t) => {
  const hosts = await startSshHosts(t);
  const { hash, setSudoers } = await addAlice(t, hosts);
  setSudoers('Defaults use_pty\nALL ALL=(ALL) ALL');
  const homes = SHELLS.map((name, at) => {
    const shell = spawnSync('sh', ['-c', 'command -v "$0"', name], { encoding: 'utf8' }).stdout.trim();
    return addAccount(hosts, name, 2000 + at, { shell, shadow: `${hash}:19000::::::` });
  });
  await bootLocal(hosts, ADDRESS, { config: 'MaxStartups 50' });
  hosts.installKey('.ssh/id_ed25519');
  const user = ssshUser(t, { '.ssh/known_hosts': `* ${hosts.hostKey(ADDRESS)}` }, { home: hosts.home });
  const record = writeInto(hosts.folder, 'record', RECORD, 0o755);
  const logins = SHELLS.map((name) => `${name}@${ADDRESS}`);
  const takeSeen = () =>
    homes.map((home) => {
      const seen = existsSync(join(home, 'seen')) ? readFileSync(join(home, 'seen'), 'latin1') : undefined;
      rmSync(join(home, 'seen'), { force: true });
      return seen;
    });

  const bySssh = (transport, flags, command, input) => {
    const args = ['exec', '--hosts', logins.join(), '--json', '--timeout', '60', '--transport', transport, ...flags];
    const stdin = input ? ['--stdin'] : [];
    return user.run([...args, ...stdin, '--', command], { ...askpass(user, PASSWORD), input: input ?? '' });
  };

  const ranIn = new Set();
  for (const [at, [flags, kind, isRefused]] of ROWS.entries()) {
    const [[command, input]] = fc.sample(fc.tuple(commandText(record), INPUTS[kind]), { seed: SEED + at, numRuns: 1 });
    const bySsh = async (login) => (await run(['ssh', login, command], { input: input ?? '' })).status;
    await t.test(`${flags.join(' ')} with ${kind} on stdin ${isRefused ?? 'gives the same'}`, async () => {
      const statuses = isRefused ? [] : await Promise.all(logins.map(bySsh));
      const expected = takeSeen();
      for (const shell of SHELLS.filter((_, index) => expected[index])) ranIn.add(shell);
      for (const transport of ['ssh2', 'openssh']) {
        const { status, stdout, stderr } = await bySssh(transport, flags, command, input);
        assert.deepEqual(takeSeen(), expected, `${transport}: ${JSON.stringify(command)}\n${stderr}`);
        if (isRefused) assert.match(`${status} ${stderr}`, REFUSAL);
        else assert.deepEqual(exitCodesOf(logins, stdout), statuses, stderr);
      }
    });
  }
  assert.deepEqual([...ranIn].sort(), [...SHELLS].sort());
});

function exitCodesOf(logins, jsonLines) {
  const records = jsonLines
    .trim()
    .split('\n')
    .map((json) => JSON.parse(json));
  return logins.map((login) => records.find(({ id }) => id === login).exitCode);
}
