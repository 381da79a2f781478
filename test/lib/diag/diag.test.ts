import assert from 'node:assert/strict';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { decodeFrames, HEADER, ringOf } from '../../../lib/diag/recorder/format.ts';
import { callbackDestination, channel, parseLogSpec, RingBuffer, setLogRules } from '../../../lib/diag.ts';
import { ROOT, run, scratchFolder, writeInto } from '../../support/processes.ts';
import { fc, forAll, nastyText } from '../../support/property.ts';

/** Runs a script against the built opswatch/diag. */
const script = (code, env) =>
  run([process.execPath, '--input-type=module', '-e', `import * as diag from 'opswatch/diag';\n${code}`], {
    cwd: ROOT,
    env,
  });

test('channels inherit levels and destinations, and the most specific rule wins', () => {
  const seen = [];
  const to = (name) => [callbackDestination((record) => seen.push(`${name} ${record.channel} ${record.level}`))];
  setLogRules([
    { channels: 'a.b.c', threshold: 'off' },
    { channels: '*', destinations: to('main') },
    { channels: '*', threshold: 'error', destinations: to('errors') },
    { channels: 'a', threshold: 'debug', destinations: to('own') },
    { channels: '*.deep', threshold: 'trace' },
    { channels: 'bad', destinations: [{ write: assert.fail }] },
  ]);
  for (const name of ['a', 'a.b', 'a.b.c.d', 'a.deep', 'ab', 'bad'])
    for (const level of ['trace', 'debug', 'error']) channel(name)[level]('%s %d');
  assert.deepEqual(seen.sort(), [
    'errors ab error',
    'main ab error',
    'own a debug',
    'own a error',
    'own a.b debug',
    'own a.b error',
    'own a.deep debug',
    'own a.deep error',
    'own a.deep trace',
  ]);
});

test('the log spec, and the position of each mistake', async () => {
  assert.deepEqual(parseLogSpec('reap:DEBUG@console@file(name=/a,b@c:d)(append), net:Err'), [
    {
      channels: 'reap',
      threshold: 'debug',
      targets: [
        { kind: 'console', options: {} },
        { kind: 'file', options: { name: '/a,b@c:d', append: '' } },
      ],
    },
    { channels: 'net', threshold: 'error', targets: [] },
  ]);
  for (const [spec, position] of [
    ['a,', 3],
    ['DEBUG', 1],
    ['a:', 3],
    ['a@consol', 3],
    ['a@file', 3],
    ['a@file(nam=x)', 8],
    ['a@file(name=x', 14],
    ['a@ringbuffer(size=1M)', 19],
    ['a;b', 2],
  ]) {
    assert.throws(() => parseLogSpec(spec), new RegExp(`at character ${position}: `), spec);
  }
  const pieces = fc.array(
    fc.constantFrom('a', '*', ':', 'info', '@', 'file', 'constructor', '(', 'name', '=', ')', ',', ' '),
  );
  await forAll(pieces, (words) => {
    try {
      parseLogSpec(words.join(''));
    } catch (error) {
      assert.match(error.message, /^OPSWATCH_LOG, at character \d+: /);
    }
  });
});

const lineOf = (msg) => `${JSON.stringify({ level: 'info', time: 't', channel: 'c', msg })}\n`;

test('the ring always holds an unbroken run of the latest records', () =>
  forAll(fc.array(fc.tuple(nastyText, fc.nat(60)), { minLength: 1, maxLength: 80, size: 'max' }), (records) => {
    const ring = new RingBuffer({ sizeBytes: 4096 });
    const lines = records.map(([text, repeats]) => lineOf(text.repeat(repeats).slice(0, 150)));
    for (const line of lines) ring.write(line);
    const held = ring.recentLines();
    assert.deepEqual(held, lines.slice(-held.length));
  }));

test('a torn write costs only the records that it touches, and a new size keeps the latest', async () => {
  const file = join(scratchFolder(), 'recorder');
  const ring = new RingBuffer({ file, sizeBytes: 8192 });
  for (let n = 0; n < 300; n++) ring.write(lineOf(`record ${n}`));
  await ring.drain();
  const whole = ring.recentLines();
  await forAll(fc.integer({ min: HEADER.length, max: 8100 }), fc.uint8Array({ maxLength: 60 }), (at, garbage) => {
    const bytes = readFileSync(file);
    bytes.set(garbage, at);
    const left = decodeFrames(ringOf(bytes, file)).map(({ line }) => line);
    assert.deepEqual(
      left,
      whole.filter((line) => left.includes(line)),
    );
    assert.ok(left.length >= whole.length - 2);
  });
  assert.equal(new RingBuffer({ file, sizeBytes: 4096, append: true }).recentLines().at(-1), whole.at(-1));
  writeFileSync(file, 'precious');
  assert.throws(() => new RingBuffer({ file }), /is not a flight recorder file/);
  assert.equal(readFileSync(file, 'utf8'), 'precious');
});

test("each level of checks keeps its own contracts, which name the caller's place", async () => {
  const code = `for (const name of ['always', 'precondition', 'postcondition', 'invariant', 'unreachable']) {
    try { diag[name](name === 'invariant' ? () => false : false, 'claim'); } catch (error) { console.log(name, /\\[eval1\\]:3:/.test(error.message)); }
  }`;
  for (const [OPSWATCH_CHECKS, names] of [
    ['alpha', 'always precondition postcondition invariant unreachable'],
    ['beta', 'always precondition postcondition unreachable'],
    ['', 'always unreachable'],
  ]) {
    assert.equal(
      (await script(code, { OPSWATCH_CHECKS })).stdout,
      names
        .split(' ')
        .map((name) => `${name} true\n`)
        .join(''),
    );
  }
});

test('the tracker reports leaks, double release and risky order in alpha; release is inert, fault points too', async () => {
  const code = `diag.track('socket', 'forgotten');
    const release = diag.track('child', 'twice'); release(); release();
    for (const order of [['a', 'b'], ['b', 'c'], ['c', 'a']]) { const task = {}; order.map((name) => diag.track('lock', name, task)).forEach((free) => free()); }
    console.log(diag.resourceFaults().join('\\n'));
    try { diag.faultPoint('p', ['EIO'])(); } catch (error) { console.log(error.code); }`;
  const { stdout } = await script(code, { OPSWATCH_CHECKS: 'alpha', OPSWATCH_FAULT: 'p:EIO' });
  assert.match(
    stdout,
    /^double release .* child twice .*\npossible deadlock: lock a .* after lock c .*\nleak of socket forgotten \(acquired at .*:2:\d+\)\nEIO\n$/,
  );
  assert.equal((await script(code, { OPSWATCH_CHECKS: 'release', OPSWATCH_FAULT: 'p:EIO' })).stdout, '\n');
});

test('lint refuses markers of unfinished work, and imports that point up', async () => {
  const folder = scratchFolder();
  writeInto(folder, 'lib/a.ts', `\n// ${'FIX'}ME`);
  const markers = await run([process.execPath, 'scripts/lint-markers.mjs', folder], { cwd: ROOT });
  assert.deepEqual([markers.status, markers.stderr.split(' ')[0]], [1, 'lib/a.ts:2:']);

  writeInto(
    folder,
    'biome.json',
    JSON.stringify({ ...JSON.parse(readFileSync(join(ROOT, 'biome.json'), 'utf8')), vcs: { enabled: false } }),
  );
  writeInto(
    folder,
    'lib/nfs/deep/a.ts',
    "export { a } from '../../reap/rule.ts';\nexport { b } from '../../sys/clock.ts';\n",
  );
  const imports = await run([join(ROOT, 'node_modules/.bin/biome'), 'lint', 'lib/nfs'], { cwd: folder });
  assert.deepEqual(imports.stderr.match(/a\.ts:\d+:\d+ lint\S+/g), ['a.ts:1:19 lint/style/noRestrictedImports']);
});
