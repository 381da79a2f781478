import { foldNames } from '../../inventory/ranges.ts';
import { HOST_STATUSES, type HostResult } from '../../ssh/results.ts';
import { groupBy } from '../../text/collections.ts';
import { formatDuration } from '../../text/duration.ts';
import { plural, printable } from '../../text/printable.ts';

const MAX_NAMED = 20;

type Labelled = HostResult & { label: string };

/** `7 ok, 1 failed, 2 timed out` */
export function countStatuses(results: HostResult[]): string {
  const groups = groupBy(results, ({ status }) => status);
  return HOST_STATUSES.flatMap((status) =>
    groups.has(status) ? `${groups.get(status)?.length} ${spelled(status)}` : [],
  ).join(', ');
}

export function formatSummary(results: Labelled[], elapsedMs: number, cutOffNote?: string): string[] {
  const lines = HOST_STATUSES.filter((status) => status !== 'ok').flatMap((status) =>
    [
      ...groupBy(
        results.filter((result) => result.status === status),
        ({ reason }) => reason,
      ),
    ].map(([reason, hosts]) => `${spelled(status)}: ${nameHosts(hosts, MAX_NAMED)}${reason ? `: ${reason}` : ''}`),
  );
  const running = results.filter(({ mayBeRunning }) => mayBeRunning);
  if (cutOffNote && running.some(({ status }) => status !== 'failed')) lines.push(cutOffNote);
  if (running.length > 0) lines.push(`The command may still be running on: ${nameHosts(running, running.length)}`);
  return [...lines, `${plural(results.length, 'host')} in ${formatDuration(elapsedMs)}: ${countStatuses(results)}`].map(
    printable,
  );
}

function nameHosts(hosts: Labelled[], most: number): string {
  const labels = hosts.map(({ label }) => label);
  const folded = foldNames(labels);
  return folded.length > most
    ? `${folded.slice(0, most).join(', ')} and others (${labels.length} in all)`
    : folded.join(', ');
}

function spelled(status: HostResult['status']): string {
  return status.replace('-', ' ');
}
