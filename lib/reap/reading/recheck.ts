import { namespaceOf } from '../../proc/namespaces.ts';
import type { ProcessIdentity } from '../../proc/stat.ts';
import { inodesOf, listenedMarker, ownersOf } from './attribution.ts';
import { forEachInode, linkChains } from './compact/chains.ts';
import { NEW, PERSISTENT } from './compact/row.ts';
import { countUnaccepted, lazySightings, namespacesOf } from './compact/sighting-list.ts';
import { walkDescriptors } from './descriptor-walk.ts';
import { type EachInode, searchOwners } from './owners.ts';
import type { Snapshots } from './snapshots.ts';
import type { Holder } from './survey.ts';
import { tally } from './tally.ts';

/** The holder's sockets and listeners at this moment, with no owner taken from a scan's memory. */
export async function recheckSockets(
  snapshots: Snapshots,
  holder: Holder,
): Promise<Pick<Holder, 'sockets' | 'listeners' | 'arriving' | 'walk'>> {
  const { pid } = holder.process;
  // Whom a queue counts against depends on everybody who holds its listener.
  const hasQueue = countUnaccepted(holder.sockets) > 0;
  const namespaces = namespacesOf(holder.sockets);
  const tables = await Promise.all(namespaces.map((namespace) => snapshots.confirm(namespace)));
  const listeners = await snapshots.listeners([...tables.map(({ namespace }) => namespace), namespaceOf(pid)]);
  const everyInode: EachInode = (seek) => {
    for (const standing of [PERSISTENT, NEW]) forEachInode(tables, standing, seek);
    inodesOf([...listeners.values()].flat()).forEach(seek);
  };
  const walk = hasQueue ? undefined : await walkDescriptors(pid, holder.sockets.length, holder.walk);
  const owners = walk?.owners ?? (await searchOwners(everyInode));
  const isOurs = (identities: ProcessIdentity[] = []) => identities.some((owner) => owner.pid === pid);

  // Other actions share these tables, so the links are our own.
  const chains = tables.flatMap((table) => linkChains(table, owners, new Int32Array(table.count)));
  const judged = chains.filter(({ sample }) => hasQueue || sample.socket.inode !== 0);
  const ours = tally(judged, listeners, owners).chainsByPid.get(pid) ?? [];
  let arriving = 0;
  forEachInode(tables, NEW, (inode) => {
    if (isOurs(owners.get(inode))) arriving++;
  });
  return {
    sockets: lazySightings({ chains: ours, finish: listenedMarker(listeners) }),
    arriving,
    walk,
    listeners: [...listeners].flatMap(([namespaceInode, ofNamespace]) =>
      ofNamespace.filter((socket) => isOurs(ownersOf(socket, owners))).map((socket) => ({ socket, namespaceInode })),
    ),
  };
}
