import assert from 'node:assert/strict';
import { PassThrough, Writable } from 'node:stream';
import { test } from 'node:test';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { SessionEnded, Sftp } from '../../../../lib/ssh/sftp/client.ts';

test('a write fetches its data only when the link has room, and a lost link fails those that wait', async () => {
  const unsent = [];
  const stdout = new PassThrough();
  const sftp = new Sftp({ stdin: new Writable({ write: (_, __, done) => unsent.push(done) }), stdout });
  let fetched = 0;
  const fetch = () => Buffer.alloc(100_000, ++fetched);
  const writes = Promise.allSettled([0, 1, 2, 3].map((at) => sftp.writeWhenReady(Buffer.of(1), at * 100_000, fetch)));
  await nextTurn();
  assert.equal(fetched, 1);
  // No reply has come: the next write waits for the link, and not for the server.
  unsent.shift()();
  await nextTurn();
  assert.equal(fetched, 2);
  stdout.destroy();
  assert.ok((await writes).every(({ reason }) => reason instanceof SessionEnded));
});
