import assert from 'node:assert/strict';
import { check, fuseMount, nfscheckCommand, probeHelpers } from '../../test/support/fuse.ts';
import { bootGuest, NFS_SETUP } from '../../test/support/guest.ts';
import { run, start } from '../../test/support/processes.ts';
import { until } from '../../test/support/wait.ts';
import { median, memoryMb, scoped, wallMsByTurns } from '../measure.ts';
import { figure, heading, ratio } from '../report.ts';

const MOUNTS = 200;
const TIMEOUT_S = 2;
const LOOP = `for mount; do timeout -s KILL ${TIMEOUT_S} stat -f "$mount" >/dev/null; done`;

export default async function () {
  await scoped(onFuse);
  await scoped(onNfs);
}

async function onFuse(t) {
  heading(`nfscheck: ${MOUNTS} healthy FUSE mounts`);
  const mounts = [];
  while (mounts.length < MOUNTS) mounts.push(await fuseMount(t));
  const loop = (some) => run(['sh', '-c', LOOP, 'sh', ...some.map(({ path }) => path)]);
  const [oursMs, loopMs] = await wallMsByTurns(9, [
    async () => assert.deepEqual((await check()).statuses, Array(MOUNTS).fill('ok')),
    () => loop(mounts),
  ]);
  compare(oursMs, loopMs);

  heading(`nfscheck: the same with half of them hung, and a timeout of ${TIMEOUT_S} s`);
  for (const mount of mounts.slice(0, MOUNTS / 2)) await mount.hang();
  const startMs = performance.now();
  const running = start(t, nfscheckCommand('--type', 'fuse', '--json', '--timeout', String(TIMEOUT_S)));
  await until(() => performance.now() - startMs > TIMEOUT_S * 900);
  const peakMb = [running.pid, ...(await probeHelpers())].reduce((sum, pid) => sum + memoryMb(pid, 'VmHWM'), 0);
  const statuses = JSON.parse((await running.ended).stdout).mounts.map(({ status }) => status);
  const wallMs = performance.now() - startMs;
  assert.deepEqual(statuses, [...Array(MOUNTS / 2).fill('hung'), ...Array(MOUNTS / 2).fill('ok')]);
  figure('nfscheck', wallMs, 'ms');
  figure('nfscheck and its helper, peak resident', peakMb, 'MB');
  const [sampleMs] = await wallMsByTurns(1, [() => loop(mounts.slice(MOUNTS / 2 - 2, MOUNTS / 2 + 2))]);
  figure('the loop, over only 2 hung and 2 healthy mounts', sampleMs, 'ms');
  ratio('nfscheck over the timeout plus 1 s', wallMs / (TIMEOUT_S * 1000 + 1000), { atMost: 1 });
  ratio('peak memory over 200 MB', peakMb / 200, { atMost: 1 });
}

async function onNfs(t) {
  heading(`nfscheck: ${MOUNTS} healthy NFSv4.2 mounts, in the test guest`);
  const mountAll = `for n in $(seq ${MOUNTS}); do mkdir /srv/always/$n /mnt/m$n; mount -t nfs -o vers=4.2,nosharecache 127.0.0.1:/srv/always/$n /mnt/m$n; done`;
  const guest = await bootGuest(t, { setup: `${NFS_SETUP}\n${mountAll}` });
  const time = async (script) =>
    1000 * Number(await guest.sh(`TIMEFORMAT=%R; set -- /mnt/m*; { time { ${script}; }; } 2>&1`));
  const [ours, loop] = [[], []];
  for (let round = 0; round < 3; round++) {
    ours.push(await time('node dist/bin/nfscheck.cjs -q --timeout 20'));
    loop.push(await time(LOOP));
  }
  compare(median(ours), median(loop));
}

function compare(oursMs, loopMs) {
  figure('nfscheck', oursMs, 'ms');
  figure('timeout -s KILL T stat -f, in a loop', loopMs, 'ms');
  ratio('nfscheck over the loop', oursMs / loopMs, { atMost: 1 });
}
