import assert from 'node:assert/strict';
import { test } from 'node:test';
import { parseJavaFrame } from '../../../lib/trace/jvm/frames.ts';
import { originOfGo } from '../../../lib/trace/native/origins.ts';
import { rank } from '../../../lib/trace/ranking.ts';

const SOCKET = 'java.net.Socket.<init>(Socket.java:1)';
const POOL = 'com.zaxxer.hikari.Pool.borrow(Pool.java:1)';
const READ = 'sun.nio.ch.SocketDispatcher.read(SocketDispatcher.java:1)';
const shop = (line, method = 'buy') => `Shop.${method}(Shop.java:${line})`;
const stack = (...frames) => ({ frames: frames.map(parseJavaFrame), released: 0, longestHoldMs: 0 });
const closing = (longestHoldMs, ...frames) => ({ ...stack(...frames), released: 5, longestHoldMs });

function ranked(helds, { stacks = [], linkNow = (link) => link } = {}) {
  const held = helds.map((one, fd) => ({ fd, link: `pipe:[${fd}]`, idleMs: 9000, wasUsed: 'user' in one, ...one }));
  const open = held.map(({ fd, link }) => ({ fd, link: linkNow(link) }));
  const { sites, ...rest } = rank({ held, stacks, watchedMs: 30_000 }, open);
  return { named: sites.map(({ count, where, role }) => `${count} ${where} ${role}`), sites, ...rest };
}

for (const [name, held, expected] of [
  ['the opener of a socket that was never used', { opener: stack(SOCKET, shop(5)) }, '5 opened'],
  [
    'the opener, when a later line of its function read',
    { opener: stack(SOCKET, shop(5)), user: stack(READ, shop(6)) },
    '5 opened',
  ],
  [
    'the opener of its own socket, when only the runtime read',
    { opener: stack(SOCKET, shop(5)), user: stack(READ) },
    '5 opened',
  ],
  [
    "the last user, and not a pool's opener",
    { opener: stack(SOCKET, POOL, shop(5)), user: stack(READ, shop(6)) },
    '6 last used',
  ],
  [
    "the last user of the application's own pool",
    { opener: stack(SOCKET, shop(1, 'borrow'), shop(5)), user: stack(READ, shop(6)) },
    '6 last used',
  ],
  ['the last user of a socket that is older than the trace', { user: stack(READ, shop(6)) }, '6 last used'],
]) {
  test(`it names ${name}`, () => assert.deepEqual(ranked([held]).named, [`1 Shop.java:${expected}`]));
}

test("a pool's opener is not blamed in place of a last user that was not recorded", () => {
  const { named, unknownUser } = ranked([{ opener: stack(SOCKET, POOL, shop(5)), user: undefined }]);
  assert.deepEqual([named, unknownUser], [[], 1]);
});

const goStack = (...calls) => ({
  ...stack(),
  frames: calls.map((name) => ({ function: name, file: 'x.go', line: 1, origin: originOfGo(name, 'x.go') })),
});

for (const [name, held] of [
  ["a pool's opener, when a library's thread used it", { opener: stack(SOCKET, POOL, shop(5)), user: stack(READ) }],
  ["the dialer of Go's HTTP client", { opener: goStack('net.Dial', 'main.dial', 'net/http.(*Transport).dialConn') }],
  ["the first caller of Go's SQL pool", { opener: goStack('net.Dial', 'database/sql.(*DB).conn', 'main.tidy') }],
]) {
  test(`${name} is given as a clue, and not as the culprit`, () => {
    const [{ frame, openedBy }] = ranked([held]).sites;
    assert.equal(frame.origin, 'runtime');
    assert.deepEqual(openedBy, held.opener.frames);
  });
}

test('a number that now names something else is nobody’s', () => {
  assert.deepEqual(ranked([{ opener: stack(shop(5)) }], { linkNow: () => 'pipe:[99]' }).named, []);
});

test('a helper that correct code calls too passes the blame to its caller', () => {
  const held = [{ opener: stack(shop(1, 'dial'), shop(5)) }, { opener: stack(shop(1, 'dial'), shop(7)) }];
  assert.deepEqual(ranked(held).named, ['2 Shop.java:1 opened']);
  const stacks = [closing(0, shop(1, 'dial'), shop(6))];
  assert.deepEqual(ranked(held, { stacks }).named, ['1 Shop.java:5 opened', '1 Shop.java:7 opened']);
});

test('a descriptor is in use until it is older than any that its line let go of', () => {
  const opener = closing(5000, shop(5));
  const aged = (...ages) =>
    ranked(
      ages.map((idleMs) => ({ opener, idleMs })),
      { stacks: [opener] },
    );
  assert.deepEqual(aged(100, 4000, 5400), { named: [], sites: [], inUse: 3, unknownUser: 0 });
  assert.deepEqual(aged(4000, 6000).named, []);
  assert.deepEqual(aged(4000, 6000, 9000).named, ['2 Shop.java:5 opened']);
});
