import assert from 'node:assert/strict';
import { test } from 'node:test';
import { UsageError } from '../../../lib/diag/errors.ts';
import { parseSelector, select } from '../../../lib/inventory/selectors.ts';
import { serverOf } from '../../support/servers.ts';

test('selectors', () => {
  const servers = [
    serverOf('db', 'web', { role: 'web', env: 'prod' }),
    serverOf('bbb', 'web', { role: 'web', env: 'test' }),
    serverOf('cccc', 'db1', { role: 'db', env: 'prod' }),
  ];
  const shown = [servers[2], servers[0], servers[1]];
  const ids = (...words) =>
    select(servers, words.flatMap(parseSelector), (index) => shown[index])
      .servers.map(({ id }) => id)
      .join(' ');
  for (const [words, expected] of [
    [['0'], 'cccc'],
    [['0,2'], 'bbb cccc'],
    [['1-2', '!2'], 'db'],
    [['db*'], 'cccc'],
    [['web', 'db1'], 'db bbb cccc'],
    [['role=web', 'env=prod'], 'db'],
    [['role=web', 'ROLE=db'], 'db bbb cccc'],
    [['web', 'env=te*'], 'bbb'],
    [['^env=prod'], 'bbb'],
    [['10.0.0.3'], 'bbb'],
  ]) {
    assert.equal(ids(...words), expected, words.join(' '));
  }
  for (const word of ['0-999999999999', '2-1', 'a,,b', 'role=web,env=prod', 'web,!db1', 'role='])
    assert.throws(() => ids(word), UsageError, word);
});

test('a range takes each name that it spells, unless a server has that very name', () => {
  const servers = ['web1', 'web2', 'db[1]', 'db1'].map((name) => serverOf(name, name));
  const ids = (word) => select(servers, parseSelector(word), assert.fail).servers.map(({ id }) => id);
  assert.deepEqual(ids('web[1,2], db1'), ['web1', 'web2', 'db1']);
  assert.deepEqual(ids('db[1]'), ['db[1]']);
});

test('a bare word names a group, unless it can mean anything else', () => {
  const servers = [
    ['web1', 'web'],
    ['web2', 'web'],
    ['web01', 'db'],
    ['db', 'spare'],
  ].map(([name, group]) => ({ ...serverOf(name, name), groups: [group] }));
  const ids = (...words) => select(servers, words.flatMap(parseSelector), assert.fail).servers.map(({ id }) => id);
  assert.deepEqual(ids('web'), ['web1', 'web2']);
  assert.deepEqual(ids('!web'), ['web01', 'db']);
  assert.deepEqual(ids('db'), ['db']);
  assert.deepEqual(ids('web[01:01]'), ['web01']);
  assert.throws(() => ids('web[1:2]'), /may mean a part of the group "web"; .* web\[1-2\]/);
  assert.throws(() => ids('spar*'), /no server matches/);
});
