import { Failure } from '../../diag/errors.ts';
import { isWildcard } from '../../net/address.ts';
import { forEachDescriptor, socketInode } from '../../proc/fd.ts';
import { catches, readStatus } from '../../proc/status.ts';
import { type Endpoint, readSocketTables } from '../descriptors/socket-tables.ts';
import { demandSignallable } from '../inside/readiness.ts';
import { type InspectorAddress, readInspectorAddress } from './inspector-address.ts';
import { isLoopback, readInspectorFlags } from './inspector-flags.ts';

export interface InspectorSettings extends InspectorAddress {
  ignoresSignal: boolean;
}

/** Throws if the address cannot be known. */
export function readInspectorSettings(pid: number): InspectorSettings {
  const flags = readInspectorFlags(pid);
  const address = readInspectorAddress(pid) ?? flags.address;
  if (!address) {
    throw new Failure(
      'its inspector might let other hosts in: its title or a file hides its flags, and its memory does not show the address; ' +
        'run resreap as root, or restart it without process.title and --env-file',
    );
  }
  return { ...address, ignoresSignal: flags.ignoresSignal };
}

/** Throws unless SIGUSR1 would open an inspector that only this host can reach. */
export function demandSafeSignal(pid: number, { host, port, ignoresSignal }: InspectorSettings): void {
  demandSignallable(pid);
  if (ignoresSignal) throw new Failure('it runs with --disable-sigusr1; restart it without that');
  if (!catches(readStatus(pid), 'SIGUSR1')) {
    throw new Failure('SIGUSR1, which opens the inspector, would end it; restart it with --inspect');
  }
  if (!isLoopback(host)) {
    throw new Failure("its inspector's address would let other hosts in; restart it with --inspect-port=127.0.0.1");
  }
  const isTaken = [...readSocketTables(pid).values()].some(
    ({ state, local }) =>
      state === 'LISTEN' && local?.port === port && (local.address === host || isWildcard(local.address)),
  );
  if (isTaken) throw new Failure(`another process listens on its inspector's port, ${port}; end that one first`);
}

/** Where this very process listens for TCP, as an address to connect to. */
export function listenersOf(pid: number): Endpoint[] {
  const tables = readSocketTables(pid);
  const listeners: Endpoint[] = [];
  forEachDescriptor(pid, (_, link) => {
    const { state, local } = tables.get(socketInode(link) ?? 0) ?? {};
    if (state !== 'LISTEN' || !local) return;
    listeners.push(
      isWildcard(local.address) ? { ...local, address: local.address === '::' ? '::1' : '127.0.0.1' } : local,
    );
  });
  return listeners;
}
