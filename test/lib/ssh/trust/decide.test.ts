import assert from 'node:assert/strict';
import { test } from 'node:test';
import { decideTrust, trustedKindsFirst, verdictOnKey } from '../../../../lib/ssh/trust/decide.ts';

const [A, B, RSA] = [
  ['ssh-ed25519', 'A'],
  ['ssh-ed25519', 'B'],
  ['ssh-rsa', 'R'],
].map(([type, base64]) => ({ type, base64, origin: 'file:1' }));
const NOTHING = { checking: 'accept-new', hasStableName: true, pinned: [], known: [], knownWithoutPort: [] };

for (const [name, facts, expected] of [
  ['nothing on record', {}, 'new'],
  ['strict', { checking: 'yes' }, 'unknown'],
  ['strict, and pinned', { checking: 'yes', pinned: [A] }, 'known'],
  ['strict, and known on another port', { checking: 'yes', knownWithoutPort: [A] }, 'known'],
  ['another key on another port', { knownWithoutPort: [B] }, 'new'],
  ['another key under its name', { known: [B] }, 'changed'],
  ["another key under a cloud server's address", { known: [B], hasStableName: false }, 'new'],
  ['pinned, with another key under its name', { pinned: [A], known: [B] }, 'contradictory'],
  ['pinned under another key, and known', { pinned: [B], known: [A] }, 'contradictory'],
  ['pinned under another kind, and known', { pinned: [RSA], known: [A] }, 'known'],
  ['one of two known keys, but not the pinned one', { pinned: [B], known: [A, B] }, 'changed'],
  ['no checking', { checking: 'no', known: [B] }, 'tolerated'],
  ['no checking, and a pin', { checking: 'no', pinned: [B] }, 'changed'],
  ['no checking for this run, and a pin', { checking: 'no', isCheckingGiven: true, pinned: [B] }, 'tolerated'],
]) {
  test(`${name}: ${expected}`, () => {
    const trust = decideTrust({ ...NOTHING, ...facts });
    assert.equal(trust.isContradictory ? 'contradictory' : verdictOnKey(trust, A), expected);
  });
}

test('the kinds of key that are trusted are asked for first', () => {
  const algorithms = ['ssh-ed25519', 'rsa-sha2-512-cert-v01@openssh.com', 'rsa-sha2-256'];
  assert.deepEqual(trustedKindsFirst(algorithms, [RSA]), [algorithms[1], algorithms[2], algorithms[0]]);
});
