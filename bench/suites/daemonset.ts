import { setTimeout as sleep } from 'node:timers/promises';
import { fuseMount, nfscheckCommand, probeHelpers } from '../../test/support/fuse.ts';
import { containerOf, manifestOf } from '../../test/support/kubernetes.ts';
import { leaker } from '../../test/support/leakers.ts';
import { bin, scratchFolder, start, writeInto } from '../../test/support/processes.ts';
import { until } from '../../test/support/wait.ts';
import { bareNodeMb, cpuMs, memoryMb, scoped } from '../measure.ts';
import { figure, heading, ratio } from '../report.ts';
import { several, startPods } from '../scans.ts';

/** The kubelet's default limit. */
const PODS = 110;
const VOLUMES = 20;
const SECONDS = 60;

export default () =>
  scoped(async (t) => {
    heading(`The DaemonSet's configs: ${PODS} pods with traffic, 10000 sockets, a leaker and ${VOLUMES} FUSE volumes`);
    writeInto('/proc/sys/net/ipv4', 'tcp_max_tw_buckets', '0');
    const stirPods = await startNode(t);
    const daemons = await startDaemons(t);
    const pass = async (seconds) => {
      for (let done = 0; done < seconds; done++) await Promise.all([stirPods(), sleep(1000)]);
    };
    await pass(15);
    const before = { atMs: performance.now(), cpuMs: await Promise.all(daemons.map(totalCpuMs)) };
    await pass(SECONDS);
    for (const [at, daemon] of daemons.entries()) {
      const millicores = (1000 * ((await totalCpuMs(daemon)) - before.cpuMs[at])) / (performance.now() - before.atMs);
      const peakMb = peakOf(await daemon.pids());
      const { name } = daemon;
      const { cpu, memory } = containerOf(name).resources.requests;
      figure(`${name}, CPU`, millicores, 'millicores');
      figure(`${name}, peak resident`, peakMb, 'MB');
      ratio(`${name} over its request, CPU`, millicores / Number.parseInt(cpu, 10));
      ratio(`${name} over its request, memory`, peakMb / Number.parseInt(memory, 10), { atMost: 1 });
    }
    await compareWithIdleNode(t, await daemons[1].pids());
  });

function peakOf(pids) {
  return pids.reduce((sum, pid) => sum + memoryMb(pid, 'VmHWM'), 0);
}

async function compareWithIdleNode(t, pids) {
  const bareMb = await bareNodeMb();
  ratio('nfscheck with its helper over an idle Node, memory', peakOf(pids) / bareMb, { atMost: 2.5 });
  const [, helper] = pids;
  ratio("the same, with Node's own code counted once", (peakOf(pids) - memoryMb(helper, 'RssFile')) / bareMb);
  const alone = start(t, nfscheckCommand('watch', '--type', 'fuse', '--namespaces', 'own'));
  await until(() => alone.stderr.includes('is ok'));
  const itsHelpers = (await probeHelpers()).filter((pid) => !pids.includes(pid));
  ratio('the floor: no config, no metrics and no containers', peakOf([alone.pid, ...itsHelpers]) / bareMb);
}

/** Resolves to the function that passes a connection through every pod. */
async function startNode(t) {
  await several(VOLUMES, () => fuseMount(t));
  await several(PODS, () => start(t, ['unshare', '--mount', '--propagation', 'private', 'sleep', '900']));
  const pods = await startPods(t, PODS);
  await leaker(t, { established: 5000 }, { tag: 'busy' });
  await leaker(t, { inbound: 20 });
  return () => Promise.all(pods.map((perform) => perform('pass')));
}

async function startDaemons(t) {
  const folder = scratchFolder();
  const configOf = (name) => ['--config', writeInto(folder, name, manifestOf('ConfigMap').data[name])];
  const resreap = start(t, [
    process.execPath,
    bin('resreap'),
    '-d',
    '--state-dir',
    folder,
    ...configOf('resreap.toml'),
  ]);
  const nfscheck = start(t, nfscheckCommand('watch', '--type', 'fuse', ...configOf('nfscheck.toml')));
  for (const port of [9761, 9762]) {
    const isHealthy = async () => (await fetch(`http://127.0.0.1:${port}/healthz`).catch(() => undefined))?.ok;
    await until(isHealthy, () => resreap.stderr + nfscheck.stderr);
  }
  return [
    { name: 'resreap', pids: async () => [resreap.pid] },
    { name: 'nfscheck', pids: async () => [nfscheck.pid, ...(await probeHelpers())] },
  ];
}

async function totalCpuMs(daemon) {
  return (await daemon.pids()).map(cpuMs).reduce((sum, { own, children }) => sum + own + children, 0);
}
