// The rows of the table in resreap-trace-lines.slow.system.test.ts that need eBPF.
import assert from 'node:assert/strict';
import { basename, join } from 'node:path';
import { test } from '../support/guest.ts';
import { bin, mustRun, ROOT } from '../support/processes.ts';
import { runResreap } from '../support/resreap-guest.ts';
import { bootTracingGuest, folderForGuest } from '../support/trace-guest.ts';
import { assertNames, LEAKS, linesMarked, OTHER_PYTHONS, siteMarked } from '../support/tracing.ts';

const NEEDS = ['qemu-system-x86_64', 'gunicorn', 'go', 'curl'];
/** The guest's one CPU is busy with the target. */
const AHEAD = 'nice -n -10';
const WITHOUT_BPF = `${AHEAD} python3 ${join(LEAKS, 'without-bpf.py')}`;
/** Where Go's linker puts the start of a program. */
const GO_BASE = 0x400000;
const PORTS = '$CLOSING_PORT $KEEPING_PORT';
/** Each takes half a minute here. The layouts of all are checked in test/lib/trace/python. */
const PYTHONS = process.env.TRACE_EVERY_PYTHON ? OTHER_PYTHONS : OTHER_PYTHONS.slice(0, 1);

test('with eBPF, every leaking line is named, and no correct one', NEEDS, async (t) => {
  const folder = folderForGuest(t);
  for (const home of PYTHONS) await mustRun(['sh', '-c', 'cp -al "$0" "$1" || cp -a "$0" "$1"', home, folder]);
  const goClient = join(folder, 'client');
  await mustRun(['go', 'build', '-ldflags=-s -w', '-o', goClient, join(LEAKS, 'client.go')]);
  const guest = await bootTracingGuest(t, { systemd: true });
  const row = (name, command, check, ready = undefined) =>
    t.test(name, async () => {
      const target = await guest.start(command, ready);
      await check(target).finally(target.stop);
    });

  await row("Go's net/http, stripped", goClient, async ({ pid, goesOn }) => {
    const report = await guest.traceDuring(pid, 'native', () => goesOn(12), AHEAD);
    assertNames(report, 'client.go');
    assert.match(report.notes.join(), /share one http.Transport/);
    const [, end] = /-(\w+)/.exec(await guest.sh(`head -1 /proc/${pid}/maps`));
    const codeBytes = Number.parseInt(end, 16) - GO_BASE;
    await guest.sh(`cmp -n ${codeBytes} -i ${GO_BASE}:0 /proc/${pid}/mem ${goClient}`);
    await goesOn();

    const blind = await guest.traceDuring(pid, 'native', () => goesOn(6), WITHOUT_BPF);
    assertNames(blind, 'client.go', 'NOTHING');
    assert.ok(blind.sites.some(({ frame }) => frame.function === 'net/http.(*Transport).dialConn'));
    assert.match(blind.notes.join(), /callers of Go's HTTP client are not followed: eBPF cannot be loaded/);
  });

  for (const home of ['/usr', ...PYTHONS.map((path) => join(folder, basename(path)))]) {
    const command = `env LD_LIBRARY_PATH=${home}/lib ${home}/bin/python3 shop.py ${PORTS}`;
    await row(`Python of ${basename(home)}, with threads and asyncio`, command, async ({ pid, goesOn }) => {
      const report = await guest.traceDuring(pid, 'python', () => goesOn(10), AHEAD);
      assertNames(report, 'shop.py');
      assert.equal(siteMarked(report, 'shop.py', 'LEAK file').frame.function, 'größe');
    });
  }

  const gunicorn = 'gunicorn --bind 127.0.0.1:7003 --threads 2 --timeout 0 wsgi:application';
  const checkWorker = async ({ match: [, worker] }) => {
    const visit = (times) => guest.sh(`for _ in $(seq ${times}); do curl -sf 127.0.0.1:7003/leak; sleep 0.2; done`);
    await visit(1);
    const report = await guest.traceDuring(worker, 'python', () => visit(8), AHEAD);
    assertNames(report, 'wsgi.py');
    assert.equal(siteMarked(report, 'wsgi.py', 'LEAK borrower').role, 'last used');
  };
  await row("Python's requests under gunicorn", gunicorn, checkWorker, /Booting worker with pid: (\d+)/);

  await row(
    'where eBPF may not be loaded, Python gives native stacks',
    `python3 shop.py ${PORTS}`,
    async ({ pid, goesOn }) => {
      const report = await guest.traceDuring(pid, 'native', () => goesOn(6), WITHOUT_BPF);
      assert.match(report.notes.join(), /frames of Python code are not read: eBPF cannot be loaded.*drop-in/);
      assert.ok(report.sites.length > 0);
    },
  );

  // These probes need all that Python's program does, and uprobes too.
  await row('a rule traces with eBPF from the shipped unit, given its drop-in', goClient, async ({ pid }) => {
    const dropIns = '/etc/systemd/system/resreap.service.d';
    await guest.sh(
      `mkdir ${dropIns}; cp systemd/resreap.service ${dropIns}/..; cp systemd/resreap-trace.conf ${dropIns}`,
    );
    await runResreap(guest, `--pid ${pid} --openmax 20 --trace 15`, `BindReadOnlyPaths=${ROOT}:/opt`);
    await guest.journal('resreap', /ended: it exited/);
    const incident = await guest.sh(`node ${bin('resreap')} incidents last`);
    const named = incident.match(/(?<=\| +\d+ {2})client\.go:\d+/g) ?? [];
    assert.ok(named.length > 0 && named.every((line) => linesMarked('client.go', 'LEAK').includes(line)), incident);
  });
});
