// Probes paths for nfscheck, a thread for each. It ends by SIGKILL, the only thing that ends a hung call.
import { createInterface } from 'node:readline';
import { readStat } from '../../proc/stat.ts';
import { monotonicMs } from '../../sys/clock.ts';
import { probeByReading, probeByWriting, resolveLinks } from './calls.ts';
import { type OutstandingProbe, writeLedgerEntry } from './ledger.ts';
import type { HelperMessage, ProbeRequest } from './protocol.ts';

/** Quicker probes come and go without a word in the ledger. */
const PUBLISH_AFTER_MS = 50;
const ledgerFolder = process.argv[2];
const outstanding = new Map<number, OutstandingProbe>();
let publishing: NodeJS.Timeout | undefined;
let isPublished = false;

function publish(): void {
  publishing = undefined;
  if (!ledgerFolder || (!isPublished && outstanding.size === 0)) return;
  isPublished = outstanding.size > 0;
  try {
    const startTicks = readStat(process.pid)?.startTicks ?? 0;
    writeLedgerEntry(ledgerFolder, { pid: process.pid, startTicks }, [...outstanding.values()]);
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

function send(message: HelperMessage): void {
  process.stdout.write(`${JSON.stringify(message)}\n`);
}

async function perform({ id, action, rawPath, followLinks, key, server }: ProbeRequest): Promise<void> {
  const sinceMs = monotonicMs();
  const probe: OutstandingProbe = { key, server, sinceMs };
  const onProgress = (to: string) => {
    probe.link = { from: rawPath, to };
    send({ id, rawPath: to });
  };
  outstanding.set(id, probe);
  publishAfter(PUBLISH_AFTER_MS);
  const path = followLinks ? await resolveLinks(rawPath, onProgress) : rawPath;
  if (path !== rawPath) onProgress(path);
  const findings =
    action === 'resolve' ? { errnos: {} } : await (action === 'read' ? probeByReading : probeByWriting)(path);
  outstanding.delete(id);
  publishAfter(0);
  send({ id, answer: { ...findings, latencyMs: monotonicMs() - sinceMs } });
}

process.title = 'nfscheck-probe';
process.on('uncaughtException', die).on('SIGTERM', die);
createInterface({ input: process.stdin })
  .on('line', (line) => void perform(JSON.parse(line)))
  .on('close', die);
send({ ready: true });
