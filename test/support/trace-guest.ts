// eBPF and uprobes are for a throw-away kernel only, and User Mode Linux has neither.
import assert from 'node:assert/strict';
import { mkdtempSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { bootGuest } from './guest.ts';
import { bin, ROOT } from './processes.ts';
import { LEAKS } from './tracing.ts';

/** What the tracer's helper has once it watches: Python's program attached, or the ring of a native trace mapped. */
const WATCHING = {
  python: 'grep -qs raw_tracepoint /proc/$helper/fdinfo/*',
  native: 'grep -qs perf_event /proc/$helper/maps',
};

/** A folder that the guest sees too, if it is filled before the boot. */
export function folderForGuest(t) {
  const folder = mkdtempSync(join(ROOT, 'dist/for-guest-'));
  t.after(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** A guest under qemu, in which peer.mjs runs. */
export async function bootTracingGuest(t, { systemd = false } = {}) {
  process.env.GUEST_BACKEND = 'qemu';
  const guest = await bootGuest(t, { systemd, setup: `node ${LEAKS}/peer.mjs >/tmp/peer 2>&1 &` });
  const [, closing, keeping] = await guest.shows('cat /tmp/peer', /ports (\d+) (\d+)/);
  let started = 0;

  /** Runs a command until `stop`, and resolves once it has printed that. */
  async function start(command, ready = /round 1\b/) {
    const log = `program-${started++}`;
    const setting = `export CLOSING_PORT=${closing} KEEPING_PORT=${keeping}; cd ${LEAKS}`;
    const pid = await guest.sh(`${setting}; setsid ${command} </dev/null >/.guest/io/${log} 2>&1 & echo $!`);
    const match = await guest.writes(log, ready);
    const rounds = () => guest.readShared(log).match(/^round /gm).length;
    const goesOn = (count = 2) => guest.writes(log, new RegExp(`round ${rounds() + count}\\b`));
    return { pid, match, goesOn, stop: () => guest.sh(`kill -KILL -- -${pid} 2>/dev/null || true`) };
  }

  /** The guest has one emulated CPU of unknown speed, so a trace lasts as long as `work`, and not for a set time. */
  async function traceDuring(pid, runtime, work, prefix = '') {
    const command = `${prefix} node ${bin('resreap')} trace ${pid} --json --duration 600`;
    const tracer = await guest.sh(`${command} >/tmp/report 2>&1 & echo $!
      until helper=$(pgrep -P $!) && ${WATCHING[runtime]}; do kill -0 $! || { cat /tmp/report; exit 1; }; sleep 1; done`);
    await work();
    const report = JSON.parse(
      await guest.sh(`kill -INT ${tracer}; tail --pid=${tracer} -s 0.2 -f /dev/null; cat /tmp/report`),
    );
    assert.equal(report.runtime, runtime, report.notes.join());
    return report;
  }
  return { ...guest, start, traceDuring };
}
