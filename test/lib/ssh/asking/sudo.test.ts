// Sudo's decisions, against a host that follows a script. The system tests have the real sudo.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { PassThrough } from 'node:stream';
import { test } from 'node:test';
import { Sudo } from '../../../../lib/ssh/asking/sudo.ts';

const PASSWORD = 'tangerine-47';
const ASKS = 'Password for sudo: ';
const [STARTS, ADMITS, READS] = ['starts', 'admits', 'reads'].map(Symbol);
const exits = (code) => ({ code });
const EXPIRED = 'WARNING: Your password has expired.\nPassword change required but no TTY available.\n';

// A string is what the host says. With `isSpent`, no other host is given the password.
// biome-ignore format: a table
const HOSTS = {
  'no password is wanted': { steps: [STARTS, ADMITS] },
  'the password is right': { steps: [STARTS, ASKS, READS, ADMITS] },
  'a lecture and a warning come first': { steps: [STARTS, 'sudo: unable to resolve host a\nWith great power...\n\n', ASKS, READS, ADMITS] },
  'sudo-rs wraps the prompt': { steps: [STARTS, `[sudo: ${ASKS}] Password: `, READS, ADMITS] },
  'the password is wrong': { steps: [STARTS, ASKS, READS, `Sorry, try again.\n${ASKS}`], fails: /^sudo refused the password$/, isSpent: true },
  'it is wrong, and sudo gives one try': { steps: [STARTS, ASKS, READS, 'sudo: 1 incorrect password attempt\n', exits(1)], fails: /1 incorrect password/, isSpent: true },
  'the refusal quotes the password': { steps: [STARTS, ASKS, READS, `no such word: ${PASSWORD}\n`, exits(1)], fails: /word: \[secret\]$/, isSpent: true },
  'the user is not in sudoers': { steps: [STARTS, ASKS, READS, 'a is not in the sudoers file.\nThis incident will be reported.\n', exits(1)], fails: /not in the sudoers file\.$/ },
  'the password has expired': { steps: [STARTS, ASKS, READS, '\nCurrent password: '], fails: /has expired: sudo asks "Current password:"/ },
  'it has expired at the login': { steps: [EXPIRED, exits(1)], fails: /^the password has expired/ },
  'a code is wanted instead': { steps: [STARTS, 'Verification code: '], fails: /sudo asks "Verification code:"/ },
  'a code is wanted as well': { steps: [STARTS, ASKS, READS, '\nVerification code: '], fails: /sudo asks "Verification code:"/ },
  'a second module asks in the same words': { steps: [STARTS, ASKS, READS, `\n${ASKS}`], fails: /which sssh does not answer/ },
  'a login script asks for a password': { steps: ['Vault password: '], fails: /^it asks "Vault password:"/ },
  'sudo is missing': { steps: [STARTS, 'sh: 1: exec: sudo: not found\n', exits(127)], fails: /sudo: not found$/ },
  'the connection is lost at the prompt': { steps: [STARTS, ASKS, READS, exits(undefined)], fails: /did not run it/ },
  'the host says nothing': { steps: [STARTS], fails: /did not run it within/ },
};

/** Resolves with the failure, if any, what the host was sent, and what is left to be the command's output. */
async function visit(sudo, steps, name) {
  const marks = [...sudo.around('').matchAll(/printf %s%s (\w+) ([\w-]+)/g)].map(([, head, tail]) => head + tail);
  const words = { [STARTS]: marks[0], [ADMITS]: `${marks.at(-1)}output` };
  const [stdin, stdout] = [new PassThrough(), new PassThrough()];
  let sent = '';
  stdin.on('data', (chunk) => {
    sent += chunk;
  });
  const remote = { stdin, stdout, exit: Promise.resolve(steps.find((step) => typeof step === 'object')) };
  const play = async () => {
    for (const step of steps) {
      if (step === READS) await once(stdin, 'data');
      else if (typeof step === 'object') stdout.end();
      else stdout.write(words[step] ?? step);
    }
  };
  void play();
  const failure = await sudo.admit(remote, 'stdout', name).catch((error) => error.message);
  return { failure, sent, output: String(stdout.read()) };
}

for (const [name, { steps, fails, isSpent }] of Object.entries(HOSTS)) {
  test(`sudo: ${name}`, async () => {
    let questions = 0;
    const ask = async () => {
      questions++;
      return PASSWORD;
    };
    const sudo = new Sudo(new AbortController().signal, { ask, patienceMs: { question: 5, doubtful: 5, silence: 20 } });
    const first = await visit(sudo, steps, 'first');
    assert.equal(first.sent, steps.includes(READS) ? `${PASSWORD}\n` : '');
    if (fails) assert.match(first.failure, fails);
    else assert.deepEqual([first.failure, first.output], [undefined, 'output']);

    const second = await visit(sudo, HOSTS['the password is right'].steps, 'second');
    const expected = isSpent
      ? ['the password was not tried, since first refused it', '']
      : [undefined, `${PASSWORD}\n`];
    assert.deepEqual([second.failure, second.sent], expected);
    assert.equal(questions, 1);
  });
}
