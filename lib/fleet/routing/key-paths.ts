import { join, resolve } from 'node:path';
import { UsageError } from '../../diag/errors.ts';
import type { Inventory } from '../../inventory/server.ts';
import { withHome } from '../../text/home.ts';

const SHARED_KEY_FOLDER = '/usr/local/etc/sssh/pem';
export const USUAL_KEYS = ['~/.ssh/id_ed25519', '~/.ssh/id_ecdsa', '~/.ssh/id_rsa'];

/** Every path that the choice of keys may ask about. */
export function keyCandidates(inventory: Inventory, named: (string | undefined)[], home: string): string[] {
  const written = new Set([...named, ...USUAL_KEYS, ...inventory.servers.map(({ keyFile }) => keyFile)]);
  const names = new Set([inventory.farm?.id, inventory.farm?.name, ...keyPairsOf(inventory)]);
  return [
    ...[...written].flatMap((path) => (path ? keyPath(path, home) : [])),
    ...[...names].flatMap((name) => pathsNamed(name, home)),
  ];
}

export function missingKey(path: string): UsageError {
  return new UsageError(`there is no key file ${path}`);
}

export function keyPath(written: string, home: string): string {
  return resolve(withHome(written, home));
}

export function pathsNamed(name: string | undefined, home: string): string[] {
  if (!name || /[/\0]/.test(name)) return [];
  return [join(home, '.ssh'), SHARED_KEY_FOLDER].map((folder) => resolve(folder, `${name}.pem`));
}

export function keyPairsOf({ format, servers }: Inventory): (string | undefined)[] {
  return format === 'ec2' ? [...new Set(servers.map(({ tags }) => tags.key))] : [];
}
