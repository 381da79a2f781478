import assert from 'node:assert/strict';
import { test } from 'node:test';
import { readStat } from '../../../../lib/proc/stat.ts';
import { diagnoseInspection, inspectProcess } from '../../../../lib/trace/descriptors/inspection.ts';
import { start } from '../../../support/processes.ts';

const files = { kind: 'file', folder: '/opt/lib', count: 90, grownBy: 0 };
const jars = { ...files, jars: 89 };
const closeWait = (count, stuck) => ({ kind: 'socket', protocol: 'TCP', state: 'CLOSE_WAIT', count, stuck });
const pipes = (count, grownBy) => ({ kind: 'pipe', count, grownBy });

for (const [name, facts, expected] of [
  [
    'the group that grows, over a larger one',
    { groups: [files, pipes(30, 6)] },
    /^30 of its 120 .* pipes, and growing; /,
  ],
  [
    'the largest, over a few that come and go',
    { groups: [files, pipes(4, 4)] },
    /^90 of its 120 .* files under \/opt\/lib; /,
  ],
  ["nothing, for a JVM's jars", { groups: [jars] }, /^nothing stands out/],
  ['jars that keep coming', { groups: [{ ...jars, grownBy: 9 }] }, /^90 of its 120 .* and growing/],
  ['three stuck sockets, beside jars', { groups: [jars, closeWait(3, 3)] }, /^3 of its 120 .* CLOSE_WAIT/],
  ['stuck sockets, over a larger steady group', { groups: [files, closeWait(25, 25)] }, /^25 of .* CLOSE_WAIT/],
  ['nothing, for sockets that pass through CLOSE_WAIT', { groups: [closeWait(3)] }, /^nothing stands out/],
  ['nothing, when all are small', { groups: [pipes(4, 1)] }, /^nothing stands out/],
  ['the limit, when it is full of small groups', { groups: [pipes(4, 0)], limit: 120 }, /limit of 120 .* too low/],
  [
    "the user's inotify limit",
    { inotify: { uid: 7, open: 128, limit: 128, held: 100 } },
    /uid 7 has 128 of its 128.*100 of/,
  ],
  ["the system's file table", { fileTable: { open: 990, limit: 1000 } }, /system has 990 of its 1000 files/],
]) {
  test(`the diagnosis names ${name}`, () => {
    assert.match(diagnoseInspection({ open: 120, limit: 1024, groups: [files], ...facts }), expected);
  });
}

test("a hung master's queue and its worker are named", async (t) => {
  const script = `
    use IO::Socket::INET;
    $| = 1;
    pipe(my $gone, my $alive);
    my $listener = IO::Socket::INET->new(LocalAddr => '127.0.0.1', Listen => 5);
    fork or do { close $alive; <$gone>; exit };
    IO::Socket::INET->new('127.0.0.1:' . $listener->sockport) for 1 .. 3;
    print "ready\\n";
    sleep 60;`;
  const master = start(t, ['perl', '-e', script]);
  await master.prints(/ready/);
  const { diagnosis } = await inspectProcess(readStat(master.pid), 10);
  assert.match(diagnosis, /^3 connections wait to be accepted on port \d+, .*children.* look at pid \d+$/);
});
