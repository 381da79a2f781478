import assert from 'node:assert/strict';
import { test } from 'node:test';
import { isLoopback, parseInspectorFlags } from '../../../../lib/trace/node/inspector-flags.ts';

for (const [commandLine, nodeOptions, expected] of [
  ['node app.js', '', '127.0.0.1 9229'],
  ['node --inspect=0.0.0.0 --inspect-port 9230', '', '0.0.0.0 9230'],
  ['node --inspect-port=[::1]:0', '', '::1 0'],
  ['node --inspect_port=0.0.0.0:9229 app.js', '', '0.0.0.0 9229'],
  ['node app.js', '"--inspect-port=0.0.0.0:9229"', '0.0.0.0 9229'],
  ['node app.js', '--inspect-port  "0.0.\\0.0":1', '0.0.0.0 1'],
  ['node --inspect-port=0.0.0.0 app.js --inspect-port=127.0.0.1', '', '0.0.0.0 9229'],
  ['shop   ', '--inspect-port=127.0.0.1:1', undefined],
  ['node --env-file=.env app.js', '', undefined],
]) {
  test(`${nodeOptions} ${commandLine} gives ${expected ?? 'no address'}`, () => {
    const { address } = parseInspectorFlags(commandLine.split(' '), nodeOptions);
    assert.equal(address && `${address.host} ${address.port}`, expected);
  });
}

test('--disable-sigusr1 is seen in either spelling', () => {
  const ignores = (flag) => parseInspectorFlags(['node', flag]).ignoresSignal;
  assert.deepEqual(['--disable-sigusr1', '--disable_sigusr1', 'app.js'].map(ignores), [true, true, false]);
});

test('only localhost and loopback addresses are loopback', () => {
  const hosts = ['localhost', '127.0.0.2', '::1', '0.0.0.0', '::', '127.0.0.1.5', 'shop'];
  assert.deepEqual(hosts.filter(isLoopback), hosts.slice(0, 3));
});
