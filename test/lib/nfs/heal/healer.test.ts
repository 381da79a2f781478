import assert from 'node:assert/strict';
import { test } from 'node:test';
import { Healer } from '../../../../lib/nfs/heal/healer.ts';

const HOUR_MS = 3_600_000;
const REFUSED = ['refused', 'it is empty'];
const NEVER_ENDS = 'never ends';

/** `ANNOUNCED/NOW`, or one status for both. */
function statesOf(statuses) {
  return new Map(
    statuses.split(' ').map((text, at) => {
      const [status, now = status] = text.split('/');
      return [`/${at}`, { status, report: { path: `/${at}`, status: now } }];
    }),
  );
}

/** For each check, the paths whose cures it started. */
async function curesStartedBy(checks, { result = () => REFUSED, cooldownMs = HOUR_MS, heals = true } = {}) {
  const started = [];
  const healer = new Healer(undefined, undefined, async (path) => {
    started[started.length - 1] += path;
    return result() === NEVER_ENDS ? new Promise(() => {}) : result();
  });
  for (const statuses of checks) {
    started.push('');
    healer.consider(statesOf(statuses), {}, heals ? { budget: { cooldownMs } } : undefined);
    await new Promise(setImmediate);
  }
  return started;
}

const running = { result: () => NEVER_ENDS, cooldownMs: 0 };
for (const [title, checks, expected, options] of [
  ['cures a stale mount, and none with another fault', ['hung unreachable stale not-mounted mismatch ok'], ['/2']],
  ['waits for the alarm', ['ok/stale', 'stale'], ['', '/0']],
  ['leaves a mount that was stale, and now hangs or works', ['stale/hung stale/ok'], ['']],
  ['does nothing unless it may remount', ['stale'], [''], { heals: false }],
  ['does not try again within the cool-down', ['stale', 'stale'], ['/0', '']],
  ['tries again after the cool-down', ['stale', 'stale'], ['/0', '/0'], { cooldownMs: 0 }],
  ['tries again at once if an attempt came to nothing', ['stale', 'stale'], ['/0', '/0'], { result: () => undefined }],
  ['starts afresh once the mount has worked', ['stale', 'ok', 'stale'], ['/0', '', '/0']],
  ['starts no second cure beside one that runs', ['stale', 'ok', 'stale'], ['/0', '', ''], running],
  ['runs two cures at a time', ['stale stale stale'], ['/0/1'], running],
]) {
  test(`the healer ${title}`, async () => assert.deepEqual(await curesStartedBy(checks, options), expected));
}

test('stopping the healer tells its cures to stop, and waits for them', async () => {
  const cure = (_, { stop }) =>
    new Promise((resolve) => stop.addEventListener('abort', () => setImmediate(resolve, REFUSED)));
  const healer = new Healer(undefined, undefined, cure);
  healer.consider(statesOf('stale'), {}, { budget: { cooldownMs: 0 } });
  await new Promise(setImmediate);
  await healer.stop();
  assert.deepEqual(healer.attempts.get('/0').result, REFUSED);
});
