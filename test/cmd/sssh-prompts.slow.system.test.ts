import assert from 'node:assert/strict';
import { existsSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { run, writeInto } from '../support/processes.ts';
import { test } from '../support/sandbox.ts';
import { addAccount, addAlice, askpass, bootLocal, PASSWORD, usePasswordStack } from '../support/ssh-accounts.ts';
import { SSH_NEEDS, startSshHosts } from '../support/ssh-hosts.ts';
import { ssshCommand, ssshUser } from '../support/sssh.ts';

const NEEDS = [...SSH_NEEDS, 'sudo', 'openssl', 'gcc', 'pgrep'];
const [KEYS, PAM, CONVERSES, EITHER, WRAPPED] = [11, 12, 13, 14, 15].map((last) => `127.0.0.${last}`);
/** sudo-rs shows PAM's prompt behind its own. */
const LIKE_SUDO_RS = `#!/bin/sh\nexec /usr/bin/sudo -p '[sudo: authenticate] Password: ' "$@"\n`;

async function setUp(t) {
  const hosts = await startSshHosts(t);
  const { hash, setSudoers } = await addAlice(t, hosts);
  await usePasswordStack(hosts, 'coded');
  setSudoers('Defaults use_pty\nALL ALL=(ALL) ALL');
  const fresh = { shadow: `${hash}:19000::::::` };
  addAccount(hosts, 'expired', 2001, { shadow: `${hash}:0::::::` });
  addAccount(hosts, 'coded', 2002, fresh);
  for (const [name, uid, script] of [
    ['nosy', 2003, 'printf "Accept the terms? "; read answer'],
    ['chatty', 2004, 'echo Welcome; echo "Message of the day:" >&2'],
  ])
    writeInto(addAccount(hosts, name, uid, { ...fresh, shell: '/bin/bash' }), '.bashrc', script, 0o644);
  writeInto(hosts.folder, 'bin/sudo', LIKE_SUDO_RS, 0o755);
  const servers = {
    [KEYS]: '',
    [PAM]: 'UsePAM yes',
    [CONVERSES]: 'UsePAM yes\nKbdInteractiveAuthentication yes\nPubkeyAuthentication no',
    [EITHER]: 'PasswordAuthentication yes',
    [WRAPPED]: `SetEnv PATH=${hosts.folder}/bin:/usr/bin:/bin`,
  };
  await Promise.all(Object.entries(servers).map(([address, config]) => bootLocal(hosts, address, { config })));
  hosts.installKey('.ssh/id_ed25519');
  const known = Object.keys(servers).map((address) => `${address} ${hosts.hostKey(address)}\n`);
  const user = ssshUser(t, { '.ssh/known_hosts': known.join('') }, { home: hosts.home });
  return { hosts, user, setSudoers };
}

test('passwords, prompts and runaway commands', NEEDS, async (t) => {
  const { hosts, user, setSudoers } = await setUp(t);
  const asking = askpass(user, PASSWORD);

  for (const transport of ['ssh2', 'openssh']) {
    const argsFor = (verb, logins, ...rest) => [verb, '--transport', transport, '--hosts', logins.join(), ...rest];
    /** Each login's reason, or its output if it succeeded. */
    const outcomes = async (verb, logins, ...rest) => {
      const { stdout, stderr } = await user.run(argsFor(verb, logins, '--json', '--timeout', '60', ...rest), asking);
      const records = stdout.match(/.+/g)?.map((line) => JSON.parse(line)) ?? assert.fail(stderr);
      assert.ok(
        records.every(({ mayBeRunning }) => !mayBeRunning),
        stderr,
      );
      return logins.map((login) => records.find(({ id }) => id === login)).map((one) => one.reason ?? one.stdout);
    };

    await t.test(`${transport}: under --sudo, a prompt that was not expected fails that host alone`, async () => {
      const logins = [...['expired', 'coded', 'nosy', 'chatty'].map((name) => `${name}@${KEYS}`), `alice@${WRAPPED}`];
      const failures = [
        'the password has expired: sudo asks "Current password:"; change it with sssh connect',
        'sudo asks "Verification code:", which sssh does not answer',
        'it asks "Accept the terms?", which sssh does not answer',
      ];
      const [plain, atTerminal] = await Promise.all([
        outcomes('exec', logins, '--sudo', '--', 'id -u'),
        outcomes('exec', logins, '--sudo', '--tty', '--', 'id -u'),
      ]);
      assert.deepEqual(plain.slice(0, 3), failures);
      assert.deepEqual(atTerminal.slice(0, 3), failures);
      assert.match(plain.slice(3).join(), /^Welcome\n(Welcome\n)?0\n,0\n$/);
      assert.match(atTerminal.slice(3).join(), /0\r\n,0\r\n$/);
    });

    await t.test(`${transport}: a password that has expired at the login is named`, async () => {
      const rows = [['exec'], ['exec', '--tty'], ['exec', '--tty', '--sudo'], ['get', '--sudo']];
      for (const [verb, ...flags] of rows) {
        const [reason] = await outcomes(verb, [`expired@${PAM}`], ...flags, '--', 'true', 'back');
        assert.match(reason, flags.includes('--tty') ? /has expired: it asks "Current password:"/ : /has expired/);
      }
    });

    await t.test(
      `${transport}: --ask-pass tells an expired password and a second question from a wrong one`,
      async () => {
        const logins = [`coded@${CONVERSES}`, `expired@${CONVERSES}`, `alice@${CONVERSES}`];
        const [coded, expired, alice] = await outcomes('exec', logins, '--ask-pass', '--parallel', '1', '--', 'id -un');
        assert.equal(coded, 'it asks "Verification code:", which sssh does not answer');
        assert.match(expired, /^the password has expired: it asks ".*Current password:"/);
        assert.equal(alice, 'alice\n');
      },
    );

    await t.test(
      `${transport}: put --sudo and get --sudo reach root's files, past a login script's greeting`,
      async () => {
        const secret = writeInto(hosts.folder, `${transport}/secret`, 'old');
        user.write('new', 'text');
        const logins = [`chatty@${KEYS}`];
        assert.deepEqual(await outcomes('put', logins, '--sudo', '--', 'new', secret), ['1 file, 4 bytes\n']);
        await outcomes('get', logins, '--sudo', '--', secret, transport);
        assert.equal(readFileSync(join(hosts.home, transport, KEYS, 'secret'), 'utf8'), 'text');
        assert.match((await outcomes('get', [`alice@${KEYS}`], '--', secret, 'back'))[0], /permission denied/);
      },
    );

    await t.test(`${transport}: --kill ends a command with all its children, and nothing else`, async (t) => {
      const bystander = user.start(['setpriv', '--reuid=1001', 'sleep', '4000']);
      t.after(() => bystander.stop());
      const children =
        '(setsid sleep 4001 &); (env -i sleep 4002 &); env -i setsid sleep 4003 & echo up; exec env -i sleep 4004';
      const left = async () => (await run(['pgrep', '-fa', '^sleep 400'])).stdout.match(/400\d/g);
      for (const [flags, command] of [
        [[], children],
        [['--sudo'], `trap '' TERM; ${children}`],
        [['--sudo', '--tty'], `trap '' HUP; ${children}`],
      ]) {
        const args = argsFor('exec', [`alice@${KEYS}`], '--kill', ...flags, '--', command);
        const running = user.start(ssshCommand(...args), { env: { ...user.env, ...asking.env } });
        await running.prints(/up/);
        const { status, stderr } = await running.stop('SIGINT');
        assert.match(stderr, /^interrupted: \S+ the command was ended\n1 host/m);
        assert.deepEqual([status, await left()], [130, ['4000']]);
      }
    });

    await t.test(`${transport}: a login that fails pins no key for --ask-pass to trust`, async () => {
      const options = ['-o', 'UserKnownHostsFile=/dev/null', '-o', 'PubkeyAuthentication=no'];
      const args = (...flags) =>
        argsFor('exec', [`alice@${CONVERSES}:2222`], ...options.slice(0, 2), ...flags, '--', 'true');
      assert.match(await user.fails(1, ...args()), /would take a password/);
      const connect = ['connect', '--hosts', `alice@${CONVERSES}:2222`, ...options, '-o', 'BatchMode=yes', CONVERSES];
      assert.match(await user.fails(255, ...connect), /Permission denied/);
      assert.match((await user.run(args('--ask-pass'), asking)).stderr, /gives it no password/);
    });
  }

  await t.test('a login by key is no proof of the password', async () => {
    const logins = ['alice', 'coded', 'chatty', 'nosy'].map((name) => `${name}@${EITHER}`).join();
    const order = ['-o', 'PreferredAuthentications=password,publickey', '--parallel', '1'];
    await user.run(['exec', '--hosts', logins, '--ask-pass', ...order, '--', 'true'], askpass(user, 'typo'));
    assert.equal(hosts.log(EITHER).match(/^Failed password/gm).length, 3);
  });

  await t.test('--timeout ends a command only with --kill, which the summary names', async () => {
    const args = ['exec', '--hosts', `alice@${KEYS}`, '--timeout', '2'];
    const [left, ended] = await Promise.all([
      user.fails(1, ...args, '--', 'exec sleep 4100'),
      user.fails(1, ...args, '--kill', '--', 'exec sleep 4101'),
    ]);
    assert.match(left, /unless you give --kill.\nThe command may still be running/);
    assert.match(ended, /not done within 2s; the command was ended\n1 host/);
    assert.match((await run(['pgrep', '-fa', '^sleep 410'])).stdout, /^\d+ sleep 4100\n$/);
  });

  await t.test("sudo's own prompt is answered whatever sudoers says, and the command keeps its locale", async () => {
    const ran = join(hosts.folder, 'ran');
    for (const defaults of ['passprompt="Tell me, %p:"', 'pwfeedback,lecture=always']) {
      rmSync(ran, { force: true });
      setSudoers(`Defaults ${defaults}\nALL ALL=(ALL) ALL`);
      const args = ['exec', '--hosts', `alice@${KEYS}`, '--sudo', '--tty', '--', `printenv LC_ALL || touch ${ran}`];
      assert.match((await user.run(args, askpass(user, 'typo'))).stderr, /sudo refused the password/);
      await user.run(args, askpass(user, PASSWORD));
      assert.ok(existsSync(ran), defaults);
    }
  });
});
