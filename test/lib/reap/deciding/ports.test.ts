import assert from 'node:assert/strict';
import { test } from 'node:test';
import { findOwed, isEphemeral, looksFixed } from '../../../../lib/reap/deciding/ports.ts';

const USUAL = { low: 32_768, high: 60_999 };
const WIDE = { low: 1024, high: 65_535 };
const socketOf = (where, fields) => ({
  ...(typeof where === 'number' ? { port: where, address: '127.0.0.1' } : { address: where }),
  ...{ inode: 1, isInOwnNetwork: true, holderPids: [] },
  ...fields,
});

test('a port or path is taken for fixed unless it looks made up', () => {
  for (const [where, isFixed, range = USUAL, commandLine = ''] of [
    [8080, true],
    [61_617, true],
    [41_235, false],
    [50_000, true],
    [50_051, true],
    [41_235, true, USUAL, 'java -Dport=41235'],
    [41_235, false, USUAL, 'java -Xmx412350k'],
    [8443, true, WIDE],
    [61_617, false, WIDE],
    ['/run/php/php8.2-fpm.sock', true],
    ['/tmp/gunicorn.sock', true],
    ['/tmp/.java_pid1.tmp', false],
    ['/run/apache2/cgisock.812', false],
    ['/tmp/pymp-abcdefgh/listener-qwertyui', false],
    ['@0000f', false],
  ]) {
    assert.equal(looksFixed(socketOf(where), range, commandLine), isFixed, `${where} ${commandLine}`);
  }
});

test('a fixed socket is owed until one that its clients would reach listens', () => {
  const successors = { inode: 2, holderPids: [9] };
  const inContainer = { isInOwnNetwork: false };
  for (const [name, before, now, owed, orphaned = []] of [
    ['gone', [[80]], [], [80]],
    ['bound again', [[80]], [[80, successors]], []],
    ['kept by a master', [[80]], [[80]], []],
    ['kept only by an orphan', [[80]], [[80]], [80], [1]],
    ['on every address now', [[80]], [[80, { address: '::' }]], []],
    ['only on another address', [[80]], [[80, { address: '127.0.0.2' }]], [80]],
    ['in a new container', [[80, inContainer]], [[80, { ...inContainer, ...successors, address: '10.0.0.3' }]], []],
    ["only the host's own port", [[80, inContainer]], [[80]], [80]],
    ['random', [[41_235]], [], []],
    ['random after all', [[41_236]], [[41_238, successors]], []],
    ["another program's new port", [[41_236]], [[41_238]], [41_236]],
    ['only the random one replaced', [[50_000], [41_235]], [[41_237, successors]], [50_000]],
  ]) {
    const offered = before
      .map((one) => socketOf(...one))
      .map((one) => ({ ...one, isFixed: looksFixed(one, USUAL), isEphemeral: isEphemeral(one, USUAL) }));
    const found = findOwed(offered, {
      sockets: now.map((one) => socketOf(...one)),
      orphanedInodes: new Set(orphaned),
      range: USUAL,
    });
    assert.deepEqual(
      found.map(({ port }) => port),
      owed,
      name,
    );
  }
});
