import { descriptorKind } from '../../proc/descriptor-kinds.ts';
import { readDescriptorUse } from '../../proc/fd.ts';
import { readFileTable } from '../../proc/file-table.ts';
import { monotonicMs, pause } from '../../sys/clock.ts';
import { groupBy } from '../../text/collections.ts';
import { groupDescriptors } from '../../trace/descriptors/groups.ts';
import { listOpenDescriptors } from '../../trace/descriptors/listing.ts';
import { principalGroups } from '../../trace/descriptors/table.ts';
import type { Incident } from './record.ts';

const MAX_GROUPS = 12;
const BETWEEN_LOOKS_MS = 500;
/** After a first look as slow as this, the cure should not wait for a second. */
const SLOW_LOOK_MS = 1000;
/** Reading every socket's state takes about 20 ms on a host with this many open files. */
const SMALL_HOST_FILES = 8000;

/** What the process holds, as `resreap inspect` groups it. */
export async function readDescriptorEvidence(
  pid: number,
  trigger: Incident['trigger'],
  inodesByFd?: number[],
): Promise<Incident['descriptors']> {
  const use = readDescriptorUse(pid);
  // For the other triggers the sockets at fault are known, and the cure should not wait for the rest.
  const isUnexplained = trigger === 'descriptors' || trigger === 'descriptor-growth' || trigger === 'file-table';
  const options = { withSocketFacts: isUnexplained || readFileTable().open < SMALL_HOST_FILES };
  const startMs = monotonicMs();
  let now = await listOpenDescriptors(pid, options.withSocketFacts ? options : { ...options, inodesByFd });
  let earlier: typeof now | undefined;
  const wasQuick = monotonicMs() - startMs < SLOW_LOOK_MS;
  if (isUnexplained && wasQuick && use.open < (use.limit ?? Number.POSITIVE_INFINITY)) {
    await pause(BETWEEN_LOOKS_MS);
    [earlier, now] = [now, await listOpenDescriptors(pid, options)];
  }
  const kinds = [...groupBy(now, ({ link }) => descriptorKind(link))].map(([kind, all]) => [kind, all.length] as const);
  return {
    open: now.length,
    limit: use.limit,
    kinds: Object.fromEntries(kinds.sort((a, b) => b[1] - a[1])),
    groups: principalGroups(groupDescriptors(now, earlier), MAX_GROUPS),
  };
}
