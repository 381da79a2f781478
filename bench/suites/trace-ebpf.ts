// In the emulated guest, since eBPF and uprobes are loaded only there. Its one CPU runs the server, wrk and the tracer.
import assert from 'node:assert/strict';
import { join } from 'node:path';
import { whatIsMissing } from '../../test/support/needs.ts';
import { mustRun, ROOT } from '../../test/support/processes.ts';
import { bootTracingGuest, folderForGuest } from '../../test/support/trace-guest.ts';
import { median, scoped } from '../measure.ts';
import { figure, heading, ratio } from '../report.ts';

const ROUNDS = 5;
const LOAD_SECONDS = 4;

export default async function () {
  const missing = whatIsMissing(['qemu-system-x86_64', 'gunicorn', 'go', 'wrk']);
  if (missing) throw new Error(`the trace-ebpf suite needs ${missing}`);

  await scoped(async (t) => {
    const goServer = join(folderForGuest(t), 'server');
    await mustRun(['go', 'build', '-o', goServer, join(ROOT, 'bench/programs/server.go')]);
    const guest = await bootTracingGuest(t);

    heading("In the guest: gunicorn's sync worker, a connection for each request, wrk with 16 connections");
    const gunicorn = await guest.start(
      'gunicorn --bind 127.0.0.1:7003 --timeout 0 wsgi:application',
      /with pid: (\d+)/,
    );
    await compare(guest, { pid: gunicorn.match[1], runtime: 'python', path: '7003/' }, { atLeast: 0.9 });
    await gunicorn.stop();

    const { pid } = await guest.start(`${goServer} 7004`, /starting/);
    await guest.start(`${goServer} 7005`, /starting/);
    heading("In the guest: Go's net/http server, wrk with 16 connections");
    await compare(guest, { pid, runtime: 'native', path: '7004/' }, { atLeast: 0.9 });
    heading('In the guest: the same as a proxy, so that each request passes all three uprobes');
    await compare(guest, { pid, runtime: 'native', path: '7004/proxy?port=7005' });
  });
}

async function compare({ sh, traceDuring }, { pid, runtime, path }, target = {}) {
  const perSecond = async (seconds = LOAD_SECONDS) => {
    const output = await sh(`wrk -t1 -c16 -d${seconds}s --timeout 60s 'http://127.0.0.1:${path}'`);
    assert.doesNotMatch(output, /Non-2xx/);
    return Number(/Requests\/sec: +([\d.]+)/.exec(output)[1]);
  };
  const perSecondTraced = async () => {
    let rate;
    const report = await traceDuring(pid, runtime, async () => {
      // The emulator is still translating the code of the tracer, and what the kernel has just changed.
      await perSecond(3);
      rate = await perSecond();
    });
    assert.doesNotMatch(report.notes.join(), /not followed/);
    return rate;
  };
  await perSecond();
  const rounds = [];
  for (let round = 0; round < ROUNDS; round++)
    rounds.push({ plain: await perSecond(), traced: await perSecondTraced() });
  for (const name of ['plain', 'traced'])
    figure(`${name}: requests`, median(rounds.map((round) => round[name])), 'a second');
  ratio('request rate while traced', median(rounds.map(({ plain, traced }) => traced / plain)), target);
}
