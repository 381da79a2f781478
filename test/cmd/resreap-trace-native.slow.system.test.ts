import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { readStat } from '../../lib/proc/stat.ts';
import { GoTable } from '../../lib/trace/native/go-table.ts';
import { elfOf } from '../support/elf.ts';
import { AS_NOBODY, atTerminal, mustRun, run, start } from '../support/processes.ts';
import { test } from '../support/sandbox.ts';
import {
  assertNames,
  compile,
  countOf,
  cShop,
  goProgram,
  linesMarked,
  NATIVE_NEEDS as NEEDS,
  refusal,
  shop,
  trace,
  traceCommand,
} from '../support/tracing.ts';
import { until } from '../support/wait.ts';

const hasHelper = async ({ pid }) => (await run(['pgrep', '-P', String(pid)])).status === 0;

test('a stripped program gives offsets that addr2line turns into the leaking lines', NEEDS, async (t) => {
  const whole = await cShop();
  const report = await trace(await shop(t, [join(await compile('strip', '-o', 'shop', whole), 'shop')]));
  assert.match(report.notes.join(), /no debug information for shop/);
  const offsets = report.sites.map(({ where }) => /^shop\+(0x\w+)$/.exec(where)[1]);
  const lines = (await mustRun(['addr2line', '-s', '-e', whole, ...offsets])).match(/shop\.c:\d+/g);
  assert.deepEqual(lines.sort(), linesMarked('shop.c', 'LEAK').sort());
});

test(
  "Go's lines are found where the linker has left every pointer to the loader, as lld does",
  [...NEEDS, 'go'],
  async () => {
    const elf = elfOf(readFileSync(await goProgram(['shop.go', 'with-c.go'], ['-buildmode=pie'])));
    const address = GoTable.of(elf).addressOf('main.main');
    elf.section('.noptrdata').bytes.fill(0);
    const [{ function: name, file }] = GoTable.of(elf).framesAt(address);
    assert.deepEqual([name, basename(file)], ['main.main', 'shop.go']);
  },
);

test('one leak in 500 is found while it connects flat out', NEEDS, async (t) => {
  assertNames(await trace(await shop(t, [await cShop()], 'needle'), 5), 'shop.c', 'NEEDLE');
});

test('a line that keeps each socket for a while and then closes it is not blamed', NEEDS, async (t) => {
  const report = await trace(await shop(t, [await cShop()], 'slow'), 5);
  assert.deepEqual(report.sites, []);
  assert.ok(report.inUse > 0);
});

test('a line that closed its file is not blamed for what fcntl then gave the same number', NEEDS, async (t) => {
  const report = await trace(await shop(t, [await cShop()], 'unseen'), 2);
  assert.deepEqual(report.sites, []);
  assert.match(report.diagnosis, /during the trace, \d+ new descriptors of the file \/etc\/group were opened where/);
});

test('an interpreter gives native stacks, and says so', [...NEEDS, 'perl'], async (t) => {
  const script =
    '$| = 1; for my $round (1..9999) { open($kept[$round], "/etc/passwd"); print "round $round\\n"; select(undef, undef, undef, 0.1) }';
  const report = await trace(await shop(t, ['perl', '-e', script]));
  assert.equal(report.sites[0].groups[0].path, '/etc/passwd');
  assert.ok(report.sites[0].stack.some((frame) => frame.function === 'Perl_pp_open'));
  assert.match(report.notes.join(), /frames of Perl code are not read/);
});

test(
  'a terminal shows progress, and the trace ends early when the process runs out',
  [...NEEDS, 'script'],
  async (t) => {
    const target = await shop(t, [await cShop()]);
    const tracing = start(t, atTerminal(traceCommand(target.pid, '--duration', '600')));
    await tracing.prints(/Tracing: [2-9]s of 10m/);
    await mustRun(['prlimit', `--pid=${target.pid}`, `--nofile=${countOf(target.pid, 'fd')}`]);
    const { status, stdout } = await tracing.ended;
    assert.equal(status, 0, stdout);
    assert.match(stdout, /was running out of descriptors[\s\S]*Where to look: shop\.c:\d+/);
    assert.match(await refusal(target), /no descriptors left.*resreap inspect/);
  },
);

test('what stands in the way is named', NEEDS, async (t) => {
  const target = await shop(t, [await cShop()]);
  assert.match(await refusal(target, [], AS_NOBODY), /run resreap as root/);
  const withoutPerf = ['setpriv', '--bounding-set=-sys_admin,-perfmon'];
  assert.match(await refusal(target, [], withoutPerf), /needs root, and under systemd the drop-in/);
  process.kill(target.pid, 'SIGSTOP');
  await until(() => readStat(target.pid).state === 'T');
  assert.match(await refusal(target), /it is stopped/);
  process.kill(target.pid, 'SIGCONT');

  const tracing = start(t, traceCommand(target.pid, '--duration', '600'));
  await until(() => hasHelper(tracing));
  await target.stop('SIGKILL');
  const { status, stderr } = await tracing.ended;
  assert.equal(status, 3);
  assert.match(stderr, /exited/);
});
