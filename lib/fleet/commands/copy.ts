import type { Invocation } from '../../cli/invocation.ts';
import { UsageError } from '../../diag/errors.ts';
import { collectSpentBuffers } from '../../ssh/spent-buffers.ts';
import { makePrivateFolder } from '../../sys/files.ts';
import { groupBy } from '../../text/collections.ts';
import { quoted } from '../../text/printable.ts';
import { formatSize } from '../../text/size.ts';
import { Destination } from '../copy/destination.ts';
import { type CopyJob, copyErrand } from '../copy/errand.ts';
import { getAll } from '../copy/get.ts';
import { readLocalTree } from '../copy/local-tree.ts';
import { asBytes, inside, nameOf, remotePath } from '../copy/paths.ts';
import { putTrees } from '../copy/put.ts';
import { showTargets } from '../exec/dry-run.ts';
import { jsonRecord, prefixedLines } from '../exec/outputs.ts';
import { readLimits, runRound } from '../exec/round.ts';
import { chooseTargets } from '../exec/targets.ts';
import { warn } from '../fleet.ts';

export async function put(flags: Invocation): Promise<number> {
  const { sources, destination } = readPaths(flags, 'sssh put web1 web2 -- nginx.conf /etc/nginx/');
  const trees = sources.map((source) => readLocalTree(source, flags.has('recursive'), warn));
  const place = new Destination(trees, remotePath(destination));
  return copyOnEach(flags, (transfer) => putTrees(trees, place, transfer), { after: () => place.warnIfUneven() });
}

export async function get(flags: Invocation): Promise<number> {
  const { sources, destination } = readPaths(flags, 'sssh get web1 web2 -- /var/log/syslog logs');
  const copy: CopyJob['copy'] = (transfer) =>
    getAll(sources.map(remotePath), inside(asBytes(destination), transfer.label), flags.has('recursive'), transfer);
  return copyOnEach(flags, copy, { before: () => makePrivateFolder(destination) });
}

function readPaths({ operands, dashesAt = operands.length }: Invocation, example: string) {
  const paths = operands.slice(dashesAt);
  const [sources, destination] = [paths.slice(0, -1), paths.at(-1)];
  if (sources.length === 0 || destination === undefined)
    throw new UsageError(`give what to copy, and where to, after --, as in: ${example}`);
  if (paths.includes('')) throw new UsageError('a path is empty; is a variable unset?');
  for (const [name, [first = '', second]] of groupBy(sources, nameOf)) {
    if (second !== undefined && !/[*?]/.test(name))
      throw new UsageError(`${quoted(first)} and ${quoted(second)} would be copied to the same place; copy them apart`);
  }
  return { sources, destination };
}

async function copyOnEach(
  flags: Invocation,
  copy: CopyJob['copy'],
  { before, after }: { before?(): Promise<void>; after?(): void },
): Promise<number> {
  const { timeoutMs, parallel } = readLimits(flags);
  const targets = await chooseTargets(flags, flags.operands.slice(0, flags.dashesAt));
  if (flags.has('dry-run')) {
    showTargets(targets, flags.has('json'));
    return 0;
  }
  await before?.();
  collectSpentBuffers();
  let bytes = 0;
  const onBytes = (count: number) => {
    bytes += count;
  };
  const hostsAtOnce = Math.min(parallel, targets.hosts.length);
  const job = { copy, timeoutMs, onBytes, hostsAtOnce, sudo: flags.has('sudo'), preserves: flags.has('preserve') };
  return runRound(flags, targets, (terminal, stop) => ({
    errand: copyErrand({ ...job, stop }),
    outputsFor: (host) => [(flags.has('json') ? jsonRecord : prefixedLines)(host, terminal)],
    progress: () => `; ${formatSize(bytes)} copied`,
    beforeSummary: async () => after?.(),
  }));
}
