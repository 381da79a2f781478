// eBPF and uprobes are for a throw-away kernel only, and User Mode Linux has neither.
import { mkdtempSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { bootGuest } from './guest.ts';
import { bin, ROOT } from './processes.ts';
import { LEAKS } from './tracing.ts';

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
    const goesOn = () => guest.writes(log, new RegExp(`round ${rounds() + 2}\\b`));
    return { pid, match, goesOn, stop: () => guest.sh(`kill -KILL -- -${pid} 2>/dev/null || true`) };
  }

  // The guest has one emulated CPU, and the tracer a minute to start.
  const trace = async (pid, seconds, prefix = '') =>
    JSON.parse(
      await guest.sh(`nice -n -10 ${prefix} node ${bin('resreap')} trace ${pid} --json --duration ${seconds}`),
    );
  return { ...guest, start, trace };
}
