import assert from 'node:assert/strict';
import { test } from 'node:test';
import { parseHostList } from '../../../../lib/inventory/sources/hosts-file.ts';
import { Resolver } from '../../../../lib/ssh/resolver.ts';
import { scratchFolder, writeInto } from '../../../support/processes.ts';

test('an address with a leading zero is refused wherever it is written, with the one that was meant', async () => {
  const config = 'Host named\n HostName 10.0.0.010\nHost jumping\n ProxyJump 10.0.0.010\nHost 007\n HostName 10.0.0.8';
  const options = [['-F', writeInto(scratchFolder(), 'config', config)]];
  const resolve = (address, ...more) =>
    new Resolver({ connectTimeoutMs: 1000, options: [...options, ...more] }, ['true']).resolve({
      target: { label: address, address, keyFiles: [], pin: address },
    });
  for (const row of [['10.0.0.010'], ['named'], ['jumping'], ['web', ['-o', 'HostName=10.0.0.010']]])
    await assert.rejects(resolve(...row), /"10.0.0.010".* has a leading zero.*; write 10.0.0.10$/, row[0]);
  assert.equal((await resolve('007')).host, '10.0.0.8');
  assert.throws(() => parseHostList('10.0.0.[010-012]'), /write 10.0.0.\[10-12\]$/);
  assert.equal(parseHostList('10.0.0.1[00-01],web010').length, 3);
});
