import { groupBy } from '../text/collections.ts';
import { shortDigest } from '../text/digest.ts';
import type { Server } from './server.ts';

/** For each server, a name that is unique and safe as a file name, an ssh Host and a shell word. */
export function labelServers(servers: Server[]): Map<Server, string> {
  const labels = new Map<Server, string>();
  const taken = new Set<string>();
  const bases = groupBy(servers, (server) => baseLabel(server).toLowerCase());
  for (const namesakes of bases.values()) {
    const live = namesakes.filter(({ state }) => state !== 'down');
    for (const server of namesakes) {
      const isAlone = namesakes.length === 1 || (live.length === 1 && live[0] === server);
      const long = longLabel(server);
      const isFree = !bases.has(long.toLowerCase()) && !taken.has(long.toLowerCase());
      const label = isAlone ? baseLabel(server) : isFree ? long : `${baseLabel(server)}-${shortDigest(server.id)}`;
      taken.add(label.toLowerCase());
      labels.set(server, label);
    }
  }
  return labels;
}

/** With a piece of the id, so that it means one server for good. */
export function longLabel(server: Server): string {
  const isOpaque = /^(i-)?[\da-f-]{8,}$/i.test(server.id);
  return `${baseLabel(server)}-${isOpaque ? server.id.replace(/^i-|-/g, '').slice(0, 8) : (server.port ?? shortDigest(server.id).slice(0, 8))}`;
}

function baseLabel({ name }: Server): string {
  const safe = name
    .replace(/[^\w.-]+/g, '-')
    .replace(/^[.-]+|-+$/g, '')
    .slice(0, 100);
  // It must not read as an index or a range.
  return /^[\d-]*$/.test(safe) ? `server-${safe}`.replace(/-$/, '') : safe;
}
