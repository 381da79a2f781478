import { isWildcard } from '../../net/address.ts';
import type { ListeningSocket, PortRange } from '../reading/listening.ts';

/** Linux's default range starts here. Where a host has widened it, services still use the ports below. */
const USUAL_LOWEST_EPHEMERAL = 32_768;
/** gRPC's examples have made this one a custom. */
const GRPC_PORT = 50_051;

/** A listening socket from before the action. */
export interface Offered extends ListeningSocket {
  /** Clients know it by this port or path, so it must come back. */
  isFixed: boolean;
  /** In the range that the kernel picks from, though it may not have picked this one. */
  isEphemeral: boolean;
  /** The target held it, alone or not. */
  isTargets: boolean;
  publishedAs?: number;
}

export function isEphemeral({ port }: ListeningSocket, { low, high }: PortRange): boolean {
  return port !== undefined && port >= low && port <= high;
}

/** The kernel does not show who chose a port, so this goes by signs. `commandLine` is that of the target. */
export function looksFixed(socket: ListeningSocket, range: PortRange, commandLine = ''): boolean {
  const { port, address } = socket;
  if (port === undefined) return !/^@|^(\/var)?\/tmp\/.*\/|pid\d|\d{3}/.test(address) || commandLine.includes(address);
  if (!isEphemeral(socket, range) || port < USUAL_LOWEST_EPHEMERAL || port === GRPC_PORT) return true;
  // For port 0, bind() takes the other parity than the range's start: inet_csk_find_open_port in net/ipv4.
  return port % 2 === range.low % 2 || new RegExp(`\\b${port}\\b`).test(commandLine);
}

/** What a look after the action found. */
export interface ListeningNow {
  /** All that listens where the service does. `holderPids` names only the service's own processes. */
  sockets: ListeningSocket[];
  /** Those that only children of the ended process still hold. Nobody may be accepting on them. */
  orphanedInodes: Set<number>;
  range: PortRange;
}

/** The offered sockets that no client could use now, fixed or not. */
export function findMissing(offered: Offered[], { sockets, orphanedInodes }: ListeningNow): Offered[] {
  const served = sockets.filter(({ inode }) => !orphanedInodes.has(inode));
  return offered.filter((before) => !served.some((now) => standsInFor(before, now)));
}

/** Those of the missing ones that must come back. */
export function findOwed(offered: Offered[], now: ListeningNow): Offered[] {
  const missing = findMissing(offered, now);
  const isNew = (socket: ListeningSocket) => !offered.some((before) => before.port === socket.port);
  const substitutes = now.sockets.filter(
    (one) => one.holderPids.length > 0 && isNew(one) && isEphemeral(one, now.range),
  );
  // A service that has as many new ports in their stead did choose them at random, whatever the signs said.
  const wereRandom = countPorts(substitutes) >= countPorts(missing.filter((one) => one.isEphemeral));
  return missing.filter((one) => one.isFixed && !(one.isEphemeral && wereRandom));
}

/** `port 80 (published as 8080)`, `socket /run/shop.sock`; each once, though it listens on several addresses. */
export function nameSockets(sockets: Offered[]): string[] {
  const names = sockets.map(({ port, address, publishedAs }) => {
    if (port === undefined) return `socket ${address}`;
    return publishedAs && publishedAs !== port ? `port ${port} (published as ${publishedAs})` : `port ${port}`;
  });
  return [...new Set(names)];
}

function standsInFor(before: ListeningSocket, now: ListeningSocket): boolean {
  if (before.port !== now.port || before.isInOwnNetwork !== now.isInOwnNetwork) return false;
  if (before.port === undefined) return before.address === now.address;
  // A container comes back in a new network, with a new address.
  const isReplaced = !now.isInOwnNetwork && now.inode !== before.inode && now.holderPids.length > 0;
  return before.address === now.address || isWildcard(now.address) || isReplaced;
}

function countPorts(sockets: ListeningSocket[]): number {
  return new Set(sockets.map(({ port }) => port)).size;
}
