import assert from 'node:assert/strict';
import { test } from 'node:test';
import { UsageError } from '../../../lib/diag/errors.ts';
import { LineBuffer } from '../../../lib/fleet/exec/lines.ts';
import { labelServers } from '../../../lib/inventory/labels.ts';
import { parseWithLibrary, readFlatYaml, setYamlValue } from '../../../lib/inventory/scalr/flat-yaml.ts';
import { readIniSection, setIniValue } from '../../../lib/inventory/scalr/ini.ts';
import { canonicalQuery, signQuery, signV2Get } from '../../../lib/inventory/scalr/signing.ts';
import { Element } from '../../../lib/inventory/scalr/xml.ts';
import { parseSelector, select } from '../../../lib/inventory/selectors.ts';
import { parseInventory } from '../../../lib/inventory/sources/document.ts';
import { fc, forAll, nastyText } from '../../support/property.ts';
import { KEY_ID, SECRET } from '../../support/scalr.ts';

const TIME = '2016-06-24T12:00:00.000Z';

test("signatures equal those that Scalr's own code gives", () => {
  assert.deepEqual(
    ['EnvironmentsList', 'FarmsList', 'FarmGetDetails'].map((action) => signQuery(SECRET, action, KEY_ID, TIME)),
    [
      'X9RnranVRqahBj/YFbhbtj2XguUpD5nVbv7VmU+zq8U=',
      '4Z5C2Vb45dTEQXTEEaEFYyjAR4XAxbez/OfJWr7QOBk=',
      'lqow11pUqCXEW1FCDK5ABvysjme3n2jJbqgJ/ahe+VI=',
    ],
  );
  for (const [path, parameters, signature] of [
    ['farms/', {}, 'JGoQegGO5GRy32/Mf19ATF8clEafzlVGD+g1t0PBduY='],
    ['farms/42/servers/', { pageNum: '2', maxResults: '100' }, 'nZ0132/pVvlHvIGlIVOdQv98878ocHCoh/j8yJl5Zug='],
    ['farms/', { name: 'café web', maxResults: '100' }, 'XHrwISyBE4XSdBo+2Puj2KFGD/nH987Rg7tdoZiA+jU='],
    ['farms/', { name: "a+b/c=d&e~f*(g)!'", Zed: '' }, 'NNlq2maXC5EMS/uSSv4CS3n/wMjkfpXh6XquS4e3AdI='],
  ]) {
    assert.equal(signV2Get(SECRET, TIME, `/api/v1beta0/user/7/${path}`, canonicalQuery(parameters)), signature);
  }
});

test('XML text survives CDATA, references and indentation', async () => {
  await forAll(
    nastyText.filter((text) => !text.includes(']]>')),
    (text) => {
      const references = [...text].map((one) => `&#${one.codePointAt(0)};`).join('');
      const [root] = Element.parse(
        `<r>\n <a><b>deep</b></a>\n <b>\n ${references}\n </b><c><![CDATA[${text}&amp;]]></c></r>`,
      ).children('r');
      assert.deepEqual([root.text('b'), root.text('c')], [text.trim() || undefined, `${text}&amp;`.trim()]);
    },
  );
  for (const xml of [
    '<!DOCTYPE r [<!ENTITY a "b">]><r>&a;</r>',
    '<r><a></r>',
    `${'<a>'.repeat(5000)}${'</a>'.repeat(5000)}`,
  ])
    assert.equal(Element.parse(xml), undefined);
});

test('setting a value in either config file keeps the others', async () => {
  const secret = fc.stringMatching(/^[A-Za-z0-9+/=]{5,20}$/);
  await forAll(
    secret,
    fc.constantFrom(' = ', '=', ': '),
    fc.constantFrom('', 'env_id = 1 ; note', 'ENV_ID =', '[other]\nenv_id = 2'),
    (value, delimiter, more) => {
      const text = setIniValue(`[api]\nkey${delimiter}${value}\n${more}`, 'api', 'env_id', '7');
      assert.deepEqual(
        [...readIniSection(text, 'api')],
        [
          ['key', value],
          ['env_id', '7'],
        ],
      );
    },
  );
  await forAll(
    secret,
    fc.constantFrom('K: $\n', 'K: "$"\nenvId:', "envId: # none\nK: '$'", '{K: $}', '{K: $, envId: 1}', '---\n  K: $'),
    async (value, layout) => {
      const text = await setYamlValue(layout.replace('$', value), 'f', 'envId', '7');
      assert.deepEqual(Object.fromEntries(await readFlatYaml(text, 'f')), { K: value, envId: '7' });
    },
  );
});

test('the quick YAML reader agrees with the library wherever it applies', () =>
  forAll(fc.string({ unit: fc.constantFrom(...'a1e+/=.:- \'"#') }), async (value) => {
    const settled = (reading) =>
      reading.then(
        (entries) => new Map(entries).get('K')?.trim() || undefined,
        () => 'invalid',
      );
    assert.equal(
      await settled(readFlatYaml(`K: ${value}\n`, 'f')),
      await settled(parseWithLibrary(`K: ${value}\n`, 'f')),
    );
  }));

const serverOf = (id, name, tags = {}) => ({
  id,
  name,
  aliases: [],
  status: 'Running',
  state: 'running',
  tags,
  privateAddress: `10.0.0.${id.length}`,
});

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

test('every label is safe, unique, and selects its own server alone', () =>
  forAll(
    fc.array(fc.oneof(nastyText, fc.constantFrom('web', 'Web', 'web!', '7', 'web-00000000')), { maxLength: 8 }),
    (names) => {
      const servers = names.map((name, at) => serverOf(`0000000${at >> 1}-${at}`, name));
      const labels = labelServers(servers);
      assert.equal(new Set([...labels.values()].map((label) => label.toLowerCase())).size, servers.length);
      for (const [server, label] of labels) {
        assert.match(label, /^\w[\w.-]*$/);
        assert.deepEqual(select(servers, parseSelector(label), assert.fail).servers, [server]);
      }
    },
  ));

test('any document is an inventory or a clear error', async () => {
  const shaped = (value) => [
    { Reservations: value },
    { Reservations: [{ Instances: [{ InstanceId: 'i', Tags: value, State: value }] }] },
    { all: value },
    { _meta: { hostvars: { h: value } }, all: { children: ['all'] } },
  ];
  const documents = fc.oneof(
    nastyText,
    fc.jsonValue().chain((value) => fc.constantFrom(value, ...shaped(value)).map((one) => JSON.stringify(one))),
  );
  await forAll(documents, (text) => {
    try {
      for (const { id, name } of parseInventory(text, 'f').servers)
        assert.ok(typeof id === 'string' && typeof name === 'string');
    } catch (error) {
      assert.ok(error instanceof UsageError, error);
    }
  });
  assert.throws(() => parseInventory('{"Reservations":[],"NextToken":"x"}', 'f'), /only the first page/);
  assert.throws(() => parseInventory('a\nb:0\n', 'f'), /f:2: "0" is not a port/);
  assert.deepEqual(
    parseInventory('[::1]:22\nu@2001:db8::1\n', 'f').servers.map(({ name, port, user }) => [name, port, user]),
    [
      ['::1', 22, undefined],
      ['2001:db8::1', undefined, 'u'],
    ],
  );
});

test('however output is cut into chunks, it comes out as the same whole lines', () =>
  forAll(fc.array(nastyText), (chunks) => {
    const buffer = new LineBuffer();
    const pieces = [...chunks.map((chunk) => buffer.push(Buffer.from(chunk))), buffer.flush()]
      .filter(Boolean)
      .map(String);
    assert.ok(pieces.every((piece) => piece.endsWith('\n')));
    assert.equal(pieces.join(''), chunks.join('').replace(/(?<=[^\n])$/, '\n'));
  }));
