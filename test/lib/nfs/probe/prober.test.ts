import assert from 'node:assert/strict';
import { test } from 'node:test';
import { copiesKey } from '../../../../lib/nfs/probe/job.ts';
import { Prober } from '../../../../lib/nfs/probe/prober.ts';
import { monotonicMs } from '../../../../lib/sys/clock.ts';

/** `/a1` and `/a2` are on the server `a`. A path with `hung` in it never answers. */
const jobOf = (rawPath) => ({ action: 'read', rawPath, key: rawPath, server: rawPath[1], copies: [] });
const OPTIONS = { timeoutMs: 5, keyOf: String };
const probeOf = (path, more) => ({ key: path, server: path[1], sinceMs: monotonicMs() - 60_000, ...more });
const noteOf = (state, threads, ...probes) => ({ helper: { state, threads }, probes, ageMs: 60_000 });

function proberWith(readNotes = () => [], ready = () => Promise.resolve()) {
  const helpers = [];
  const startHelper = (threads) => {
    const helper = { threads, ready: ready(), asked: [], isIdle: true, hasEnded: false };
    helper.end = async () => {
      helper.hasEnded = true;
    };
    helper.send = async ({ rawPath }) => {
      helper.asked.push(rawPath);
      if (!rawPath.includes('hung')) return { errnos: {}, latencyMs: 0 };
      helper.isIdle = false;
      return new Promise(() => {});
    };
    helpers.push(helper);
    return helper;
  };
  return { helpers, prober: new Prober({ startHelper, readNotes }) };
}

function describe({ rawPath, answer, isEarlier, copies }) {
  const unanswered = isEarlier ? 'earlier' : 'hung';
  return [`${rawPath} ${answer ? 'ok' : unanswered}`, ...copies.map(describe)].join(' + ');
}

for (const [title, paths, notes, asked, results] of [
  ['asks one helper about all mounts', '/a /b', [], ['/a /b'], '/a ok, /b ok'],
  ['gives the other answers when one mount hangs', '/hung /b', [], ['/hung /b'], '/hung hung, /b ok'],
  ['adds no probe to one that is overdue', '/a /b', [noteOf('S', 9, probeOf('/a'))], ['/b'], '/a earlier, /b ok'],
  ['starts no helper if all are overdue', '/a', [noteOf('Z', 2, probeOf('/a'))], [], '/a earlier'],
  [
    'knows a stuck link by its name and by where it led',
    '/l /a',
    [noteOf('Z', 2, probeOf('/l', { link: { from: '/l', to: '/a' } }))],
    [],
    '/a earlier, /a earlier',
  ],
  [
    'takes all probes for stuck if all outlived the kill',
    '/a /b',
    [noteOf('Z', 3, probeOf('/a'), probeOf('/b'))],
    [],
    '/a earlier, /b earlier',
  ],
  [
    'takes all probes for stuck if they have one server',
    '/a1 /a2',
    [noteOf('Z', 2, probeOf('/a1'), probeOf('/a2'))],
    [],
    '/a1 earlier, /a2 earlier',
  ],
  [
    'gives each server a helper if it is not known whose probe outlived the kill',
    '/a1 /a2 /b /c',
    [noteOf('Z', 2, probeOf('/a1'), probeOf('/a2'), probeOf('/b'))],
    ['/a1 /a2', '/b', '/c'],
    '/a1 ok, /a2 ok, /b ok, /c ok',
  ],
  [
    'probes the original of a stuck copy',
    '/a',
    [noteOf('Z', 2, probeOf(copiesKey('/a'), { copy: '/copy' }))],
    ['/a'],
    '/a ok + /copy earlier',
  ],
]) {
  test(`the prober ${title}`, async () => {
    const { prober, helpers } = proberWith(() => notes);
    const found = await prober.run(paths.split(' ').map(jobOf), OPTIONS);
    assert.deepEqual(
      [helpers.map((helper) => helper.asked.join(' ')), found.map(describe).join(', ')],
      [asked, results],
    );
  });
}

test('the prober waits for the probe of an overlapping run, and then makes its own', async () => {
  let reads = 0;
  const { prober } = proberWith(() => (++reads < 3 ? [noteOf('S', 9, probeOf('/a', { sinceMs: monotonicMs() }))] : []));
  const [result] = await prober.run([jobOf('/a')], { ...OPTIONS, timeoutMs: 60_000 });
  assert.deepEqual([describe(result), reads], ['/a ok', 3]);
});

test('the prober keeps an idle helper for the next round, and ends one that hangs', async () => {
  const { prober, helpers } = proberWith();
  for (const path of ['/a', '/hung', '/b', '/c']) await prober.run([jobOf(path)], OPTIONS);
  assert.deepEqual(
    helpers.map(({ asked, hasEnded }) => `${asked} ${hasEnded}`),
    ['/a,/hung true', '/b,/c false'],
  );
  await prober.close();
  assert.equal(helpers[1].hasEnded, true);
});

test('the prober takes neither a slow helper nor a dead one for a hung mount', async () => {
  const run = (ready) => proberWith(undefined, ready).prober.run([jobOf('/a')], OPTIONS);
  const slow = await run(() => new Promise((resolve) => setTimeout(resolve, 3 * OPTIONS.timeoutMs)));
  assert.deepEqual(slow.map(describe), ['/a ok']);
  await assert.rejects(
    run(() => Promise.reject(new Error('no memory'))),
    /cannot start to probe/,
  );
});
