import assert from 'node:assert/strict';
import { test } from 'node:test';
import { kindOfPrompt, promptAtEnd } from '../../../../lib/ssh/asking/prompts.ts';

test('a prompt is told by its words, and not by the names in it', () => {
  for (const [kind, ...prompts] of [
    ['password', '[sudo] password for second:', '[sudo: authenticate] Password:', "new@otp.lan's password:"],
    ['password', '(pin@old) Password:', 'Gimme your password: >'],
    ['password change', 'Current password:', '(current) UNIX password:', '[sudo: authenticate] New password:'],
    ['other', 'Verification code:', "One-time password (OATH) for `bob':", 'Passcode or option (1-3):', 'Reason:'],
    ['other', '[sudo: Password for sudo: ] PIN:', "Enter passphrase for key '/k':", 'Second Factor:'],
  ])
    for (const prompt of prompts) assert.equal(kindOfPrompt(prompt), kind, prompt);
});

test('only the end of the output can be a prompt', () => {
  for (const [said, text, isQuestion] of [
    ['a lecture\n\n[sudo] password for bob: ', '[sudo] password for bob:', true],
    ['Gimme your password:\r\n> ', 'Gimme your password: >', true],
    ['\x1b[1mGo on [y/N]\x1b[0m ', 'Go on [y/N]', true],
    ['Enter the code:\n', 'Enter the code:', false],
    ['Loading...', 'Loading...', false],
    ['sudo: unable to resolve host a: no such name\n'],
    ['sudo: '],
    ['****\b\b'],
  ])
    assert.deepEqual(promptAtEnd(said), text && { text, isQuestion }, said);
});
