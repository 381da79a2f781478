import assert from 'node:assert/strict';
import { forker } from '../../test/support/forker.ts';
import { leaker, resreap, scan } from '../../test/support/leakers.ts';
import { mustRun, ROOT, writeInto } from '../../test/support/processes.ts';
import { bareNodeMb, commandCpuMs, median, scoped, wallMsByTurns } from '../measure.ts';
import { figure, heading, ratio } from '../report.ts';
import { peer, SS_WITH_OWNERS, SS_WITHOUT_OWNERS, several, startPods, steadyScan } from '../scans.ts';

const PODS = 110;
const PER_PROCESS = 10_000;
const quietSs = () => mustRun(['sh', '-c', `${SS_WITH_OWNERS.join(' ')} >/dev/null`]);

export default async function () {
  // No TIME_WAIT entries: one case's leavings would lengthen the next one's table walks.
  writeInto('/proc/sys/net/ipv4', 'tcp_max_tw_buckets', '0');
  const bareMb = await bareNodeMb();
  await scoped(withShortLivedWorkers);
  const small = await scoped((t) => allInCloseWait(t, 50_000, bareMb));
  const large = await scoped((t) => allInCloseWait(t, 500_000, bareMb));
  // Growth from an idle Node's memory, since that part does not depend on the count.
  ratio('ten times the sockets: CPU', large.scanMs / small.scanMs, { atMost: 10 });
  ratio('ten times the sockets: peak memory above bare Node', (large.peakMb - bareMb) / (small.peakMb - bareMb), {
    atMost: 10,
  });
  await scoped(inQuietNamespaces);
  await scoped(inBusyNamespaces);
  await untilSignalled();
}

async function withShortLivedWorkers(t) {
  heading('resreap: 100000 sockets, and a short-lived worker with one stuck socket at every scan');
  await several(10, () => leaker(t, { established: PER_PROCESS / 2 }, { tag: 'busy' }));
  const standing = await leaker(t, { inbound: 20 });
  const perform = forker(t);
  await several(2, () => perform('worker'));
  const eachScan = () => perform('reap').then(() => perform('worker'));
  const { scanMs, persistent } = await steadyScan('resreap', [], standing, { interval: '0.2', scans: 60, eachScan });
  assert.ok(persistent > 20, "the workers' sockets persist");
  ratio('ss -p over resreap with workers, CPU', (await peer(SS_WITH_OWNERS)) / scanMs, { atLeast: 10 });
}

async function allInCloseWait(t, sockets, bareMb) {
  heading(`resreap: ${sockets} sockets, all in CLOSE_WAIT`);
  const [first] = await several(sockets / PER_PROCESS, () => largeLeaker(t));
  const isSmall = sockets === 50_000;
  const ours = await steadyScan('resreap', [], first, { interval: isSmall ? '0.25' : '1', scans: isSmall ? 60 : 10 });
  figure('resreap, peak resident', ours.peakMb, 'MB');
  ratio(
    `${sockets}: resreap over ownerless ss, CPU`,
    ours.scanMs / (await peer(SS_WITHOUT_OWNERS)),
    isSmall ? { atMost: 1 } : {},
  );
  ratio(`${sockets}: resreap over bare Node, peak memory`, ours.peakMb / bareMb, isSmall ? { atMost: 1.75 } : {});
  if (!isSmall) return ours;

  const scanOnce = async () => assert.equal((await scan([], { interval: '2' })).rowOf(first).closeWait, PER_PROCESS);
  const [scanMs, ssMs] = await wallMsByTurns(5, [scanOnce, quietSs]);
  figure('resreap scan, beyond its interval', scanMs - 2000, 'ms');
  figure('ss -p, wall', ssMs, 'ms');
  ratio('resreap scan beyond its interval over ss -p, wall', (scanMs - 2000) / ssMs, { atMost: 1 });
  return ours;
}

async function inQuietNamespaces(t) {
  heading('resreap: 200 network namespaces, 20 of them with traffic');
  const forkers = await startPods(t, 200);
  const standing = await leaker(t, { inbound: 20 });
  const eachScan = () => Promise.all(forkers.slice(0, 20).map((perform) => perform('pass')));
  const { scanMs } = await steadyScan('resreap', [], standing, { interval: '0.6', scans: 20, eachScan });
  ratio('resreap over a bare walk for each namespace, CPU', scanMs / (await bareWalksMs(200)), { atMost: 0.25 });
}

async function inBusyNamespaces(t) {
  heading(`resreap: ${PODS} network namespaces that all have traffic, at the default interval`);
  const pods = await startPods(t, PODS);
  const standing = await leaker(t, { inbound: 20 });
  const eachScan = () => Promise.all(pods.map((perform) => perform('pass')));
  const { scanMs } = await steadyScan('resreap', [], standing, { interval: '2', scans: 20, eachScan });
  ratio('resreap over a bare walk for each namespace, CPU', scanMs / (await bareWalksMs(PODS)), { atMost: 0.4 });

  // With a leak in each, one has just had its turn.
  const daemon = resreap(t, ['-d'], { interval: '2' });
  await several(6, () => daemon.scans(1).then(eachScan));
  const startMs = performance.now();
  await Promise.all(pods.map((perform) => perform('leak')));
  while (daemon.matching({ event: 'scan' }).at(-1).persistent < 20 + PODS) await daemon.scans(1).then(eachScan);
  ratio('until a leak in the last of them is found, over 12 s', (performance.now() - startMs) / 12_000, { atMost: 1 });
}

/** All namespaces share the kernel's table, so a walk costs the same in each. */
async function bareWalksMs(count) {
  const walkMs = (times) => commandCpuMs(['python3', `${ROOT}/bench/programs/walk.py`, `${times}`]);
  const ms = ((await walkMs(5 * count)) - (await walkMs(0))) / 5;
  figure(`${count} bare walks, CPU`, ms, 'ms');
  return ms;
}

async function untilSignalled() {
  heading('resreap: from start to the last SIGTERM at -i 1, for five leakers of 10000 each');
  const runs = await several(3, () =>
    scoped(async (t) => {
      await several(5, () => largeLeaker(t));
      const [ssMs] = await wallMsByTurns(3, [quietSs]);
      const startMs = Date.now();
      const { time } = await resreap(t, ['-f', 'leaky$'], { interval: '1' }).logs({ event: 'signal' }, 5);
      return { ssMs, oursMs: Date.parse(time) - startMs };
    }),
  );
  const [oursMs, ssMs] = ['oursMs', 'ssMs'].map((key) => median(runs.map((run) => run[key])));
  figure('resreap, wall', oursMs, 'ms');
  figure('ss -p, wall', ssMs, 'ms');
  ratio('over two intervals plus ss -p', oursMs / (2000 + ssMs), { atMost: 1 });
}

/** On many ports, since a client's port that came round again would reset the socket that was stuck on it. */
async function largeLeaker(t) {
  const running = await leaker(t, {});
  for (let held = 0; held < PER_PROCESS; held += 1000) await running.perform({ listen: 0, inbound: 1000 });
  return running;
}
