// Probes paths for nfscheck, a thread for each. It ends by SIGKILL, the only thing that ends a hung call.
import { createInterface } from 'node:readline';
import { resolveLinks } from '../../proc/mounts/links.ts';
import { readStat } from '../../proc/stat.ts';
import { monotonicMs } from '../../sys/clock.ts';
import { compareCopies } from './calls/compare.ts';
import { probeByReading } from './calls/read.ts';
import { probeByWriting } from './calls/write.ts';
import { type OutstandingProbe, writeOutstanding } from './outstanding.ts';
import type { Findings, HelperMessage, ProbeRequest, Progress, Step } from './protocol.ts';

/** Quicker probes come and go without being noted as outstanding. */
const PUBLISH_AFTER_MS = 50;
const runtimeFolder = process.argv[2];
const outstanding = new Map<number, OutstandingProbe>();
let publishing: NodeJS.Timeout | undefined;
let isPublished = false;
let unsent = '';

function publish(): void {
  publishing = undefined;
  if (!runtimeFolder || (!isPublished && outstanding.size === 0)) return;
  isPublished = outstanding.size > 0;
  try {
    const startTicks = readStat(process.pid)?.startTicks ?? 0;
    writeOutstanding(runtimeFolder, { pid: process.pid, startTicks }, [...outstanding.values()]);
  } catch {
    // The probes matter more than the note about them.
  }
}

function publishAfter(ms: number): void {
  if (!publishing) publishing = setTimeout(publish, ms);
}

function die(): void {
  publish();
  process.kill(process.pid, 'SIGKILL');
}

/** What one turn of the loop has to say goes in one write. */
function send(message: HelperMessage): void {
  if (unsent === '') setImmediate(flush);
  unsent += `${JSON.stringify(message)}\n`;
}

function flush(): void {
  process.stdout.write(unsent);
  unsent = '';
}

async function perform(request: ProbeRequest): Promise<void> {
  const { id, rawPath, followLinks, key, server } = request;
  const sinceMs = monotonicMs();
  const probe: OutstandingProbe = { key, server, sinceMs };
  const tell = (progress: Progress) => {
    if (progress.rawPath) probe.link = { from: rawPath, to: progress.rawPath };
    if (progress.copy) probe.copy = progress.copy.rawPath;
    if (progress.step) probe.step = progress.step;
    send({ id, progress });
  };
  outstanding.set(id, probe);
  publishAfter(PUBLISH_AFTER_MS);
  const path = followLinks ? await resolveLinks(rawPath, (to) => tell({ rawPath: to })) : rawPath;
  if (path !== rawPath) tell({ rawPath: path });
  const findings = await act(request, path, tell);
  outstanding.delete(id);
  publishAfter(0);
  send({ id, answer: { ...findings, latencyMs: monotonicMs() - sinceMs } });
}

function act(request: ProbeRequest, path: string, tell: (progress: Progress) => void): Findings | Promise<Findings> {
  const onStep = (step: Step) => tell({ step });
  switch (request.action) {
    case 'read':
      return probeByReading(path, { ...request, onStep });
    case 'write':
      return probeByWriting(path, request.mountId, onStep);
    case 'compare':
      return compareCopies(path, request.copies ?? [], (copy) => tell({ copy }));
    case 'resolve':
      return { errnos: {} };
  }
}

process.title = 'nfscheck-probe';
process.on('uncaughtException', die).on('SIGTERM', die);
createInterface({ input: process.stdin })
  .on('line', (line) => void perform(JSON.parse(line)))
  .on('close', die);
send({ ready: true });
