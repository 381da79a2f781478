import assert from 'node:assert/strict';
import { test } from 'node:test';
import { bundleFor } from '../../../../lib/fleet/bundles/choose.ts';
import { LISTS } from '../../../../lib/fleet/bundles/lists.ts';
import { SSSH } from '../../../../lib/fleet/commands/program.ts';

test('each command gets a bundle that holds it, whatever its operands are called', () => {
  const inEveryBundle = ['', 'help', 'completion', ...Object.keys(LISTS)];
  const others = SSSH.commands.map(({ name }) => name).filter((name) => !inEveryBundle.includes(name));
  for (const name of others) {
    const expected = name === 'connect' ? 'sssh-connect' : 'sssh-all';
    assert.equal(bundleFor(['-f', 'list', name, 'connect']), expected, name);
  }
  assert.equal(bundleFor(['list', 'web*']), 'sssh-lists');
});
