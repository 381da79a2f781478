// The arm64 package on Debian's arm64 kernel. It has the rows of arm64 for resreap-trace-lines.slow.system.test.ts.
import assert from 'node:assert/strict';
import { copyFileSync } from 'node:fs';
import { join } from 'node:path';
import { bootArm64Guest } from '../support/arm64-guest.ts';
import { test } from '../support/guest.ts';
import { builtPackages } from '../support/packages.ts';
import { scratchFolder } from '../support/processes.ts';
import { assertNames, goProgram, nativeShop, siteMarked } from '../support/tracing.ts';

const NEEDS = ['qemu-system-aarch64', 'aarch64-linux-gnu-gcc', 'cpio', 'go', 'git'];
const PORT = 7001;

async function buildPrograms() {
  const folder = scratchFolder();
  const programs = {
    // As Ubuntu and Fedora build: the unwind tables then tell where return addresses are signed.
    shop: await nativeShop('aarch64-linux-gnu-gcc', 'shop.c', '-O2', '-g', '-pthread', '-mbranch-protection=standard'),
    'go-shop': await goProgram(['shop.go', 'with-http.go'], [], ['GOARCH=arm64']),
  };
  for (const [name, path] of Object.entries(programs)) copyFileSync(path, join(folder, name));
  return folder;
}

test('on an arm64 kernel', NEEDS, async (t) => {
  const { sh } = await bootArm64Guest(t, await buildPrograms(), (await builtPackages()).debs.arm64);
  await sh(`nc -ll -p ${PORT} -e head -c 1 </dev/null >/dev/null 2>&1 &`);
  const row = (name, program, check) =>
    t.test(name, async () => {
      const pid = await sh(`./${program} ${PORT} 0 leaks </dev/null >/tmp/${program} 2>&1 & echo $!
        until grep -qs 'round 3' /tmp/${program}; do sleep 0.2; done`);
      await check(Number(pid)).finally(() => sh(`kill -KILL ${pid} 2>/dev/null || true`));
    });
  const trace = async (pid) => JSON.parse(await sh(`resreap trace ${pid} --json --duration 5`));

  await row('C: every leaking line is named, and no correct one', 'shop', async (pid) => {
    const report = await trace(pid);
    assertNames(report, 'shop.c');
    assert.equal(siteMarked(report, 'shop.c', 'LEAK pipe').groups[0].kind, 'pipe');
  });

  await row('stripped Go: every leaking line is named, and no correct one', 'go-shop', async (pid) => {
    const report = await trace(pid);
    assertNames(report, 'shop.go');
    assert.match(report.notes.join(), /callers of Go's HTTP client are not followed: that is done only on x86-64/);
  });

  await row('a scan finds a leaker, and the daemon ends it', 'shop', async (pid) => {
    const { processes } = JSON.parse(await sh('resreap scan --json --source netlink || [ $? -le 2 ]'));
    assert.deepEqual(
      processes.map((one) => one.pid),
      [pid],
    );
    const status = await sh(`resreap --pid ${pid} --state-dir /tmp/state </dev/null >/tmp/daemon 2>&1 &
      wait ${pid} 2>/dev/null; echo $?`);
    assert.equal(status, '143', 'the status after SIGTERM');
  });
});
