import assert from 'node:assert/strict';
import { test } from 'node:test';
import { mismatch } from '../../../../lib/reap/deciding/match.ts';
import { processOf } from '../../../support/holders.ts';

const IN_POD = { container: 'abcdef012345', containerName: 'shop', pod: 'shop-0', podNamespace: 'prod' };
const UNNAMED = { container: 'abcdef012345', isInUnnamedContainer: true };

test('a rule matches by pod, namespace and container, and never guesses', () => {
  for (const [match, place, kind] of [
    [{ pods: ['shop-*'], podNamespaces: ['dev', 'prod'], containers: ['shop'] }, IN_POD, undefined],
    [{ pods: ['shop-*'], podNamespaces: ['dev'] }, IN_POD, 'unmatched'],
    [{ pods: ['shop'] }, IN_POD, 'unmatched'],
    [{ containers: ['abcdef012345'] }, IN_POD, undefined],
    [{ containers: ['a*'] }, IN_POD, 'unmatched'],
    [{ pods: ['*'] }, {}, 'unmatched'],
    [{ containers: ['*'] }, {}, 'unmatched'],
    [{ pods: ['*'] }, { container: 'abcdef012345', isInUnknownPod: true }, 'unknown'],
    [{ containers: ['shop'] }, UNNAMED, 'unknown'],
    [{ containers: ['abcdef012345', 'shop'] }, UNNAMED, undefined],
    [{ containers: ['0123456789ab'] }, UNNAMED, 'unmatched'],
    [{ containers: ['shop'], executables: ['nginx'] }, UNNAMED, 'unmatched'],
    [{ containers: ['shop'], pods: ['*'] }, UNNAMED, 'unmatched'],
    [{ containers: ['shop'] }, { container: 'lxc-guest' }, 'unmatched'],
  ]) {
    assert.equal(
      mismatch(match, processOf(place), { usesPort: () => false })?.kind,
      kind,
      JSON.stringify([match, place]),
    );
  }
});
