import assert from 'node:assert/strict';
import { forker } from '../test/support/forker.ts';
import { resreap } from '../test/support/leakers.ts';
import { commandCpuMs, cpuMs, memoryMb, scoped } from './measure.ts';
import { figure } from './report.ts';

export const SS_WITH_OWNERS = ['ss', '-Htnp', 'state', 'close-wait'];
export const SS_WITHOUT_OWNERS = ['ss', '-Htn', 'state', 'close-wait'];

/** A dry run's cost for each scan, once `standing` has been found. `eachScan` stirs the host after every one. */
export function steadyScan(name, args, standing, { interval = '0.1', scans = 100, env, eachScan } = {}) {
  return scoped(async (t) => {
    const daemon = resreap(t, ['-d', ...args], { interval, env });
    await daemon.logs({ event: 'restrained', pid: standing.pid });
    const pass = async (count) => {
      for (let done = 0; done < count; done++) {
        await daemon.scans(1);
        await eachScan?.();
      }
    };
    await pass(10);
    const sample = () => ({ ...cpuMs(daemon.pid), scans: daemon.matching({ event: 'scan' }).length });
    const before = sample();
    await pass(scans);
    const after = sample();
    assert.deepEqual(daemon.matching({ event: /source-changed|tick-failed/ }), []);
    const scanMs = (after.own + after.children - before.own - before.children) / (after.scans - before.scans);
    const residentMb = memoryMb(daemon.pid);
    figure(`${name}, CPU per scan`, scanMs, 'ms');
    figure(`${name}, resident`, residentMb, 'MB');
    const { persistent } = daemon.matching({ event: 'scan' }).at(-1);
    return { scanMs, residentMb, peakMb: memoryMb(daemon.pid, 'VmHWM'), persistent };
  });
}

export async function peer(command, name = command.join(' ')) {
  const ms = await commandCpuMs(command);
  figure(`${name}, CPU`, ms, 'ms');
  return ms;
}

export async function several(count, make) {
  const made = [];
  while (made.length < count) made.push(await make());
  return made;
}

/** Each has a network namespace of its own. They resolve to the functions that have them take a step. */
export function startPods(t, count) {
  return several(count, async () => {
    const perform = forker(t, { ownNamespace: true });
    await perform('close');
    return perform;
  });
}
