import { UsageError } from '../../diag/errors.ts';
import type { Inventory, Server } from '../../inventory/server.ts';
import type { Hop } from '../../ssh/route.ts';
import type { RouteFacts } from './facts.ts';
import { keyPairsOf, keyPath, missingKey, pathsNamed, USUAL_KEYS } from './key-paths.ts';

/** sshd hangs up after six keys (MaxAuthTries in sshd_config(5)). */
const MAX_GUESSED_KEYS = 2;

type Keys = Pick<Hop, 'keyFiles' | 'areKeysGuessed'>;
type Disk = Pick<RouteFacts, 'home' | 'existingKeys'>;

/** Without a server, for a bastion that the inventory does not list. */
export function chooseKeys(server: Server | undefined, facts: RouteFacts): Keys {
  const { given, profile, inventory, ansibleDefaults } = facts;
  if (given.keyFiles.length > 0) return { keyFiles: given.keyFiles };
  const ofAnsible =
    server?.keyFile ?? (server && !profile.key ? ansibleDefaults.ansible_private_key_file?.value : undefined);
  if (/\{[{%]/.test(ofAnsible ?? ''))
    throw new UsageError(
      `${server?.name} is refused: ansible_private_key_file is a template or encrypted, and only Ansible can fill it in; give the key with -i`,
    );
  // Ansible offers the agent's keys as well.
  if (ofAnsible) return { keyFiles: [requiredKey(ofAnsible, facts)], areKeysGuessed: true };
  if (profile.key) return { keyFiles: [requiredKey(profile.key, facts)] };
  const found = inventory.format === 'ec2' ? keyNamed(server?.tags.key, facts) : keyOfFarm(inventory, facts);
  return { keyFiles: found ? [found] : [] };
}

/** A bastion often takes its servers' key, and as often the user's own: offer both. */
export function guessBastionKeys(facts: RouteFacts): Keys {
  const { inventory, home, existingKeys, ansibleDefaults } = facts;
  const exist = (paths: (string | undefined)[]) =>
    [...new Set(paths)].flatMap((path) => (path ? keyPath(path, home) : [])).filter((path) => existingKeys.has(path));
  const ofServers = exist([
    ...inventory.servers.map(({ keyFile }) => keyFile ?? ansibleDefaults.ansible_private_key_file?.value),
    ...keyPairsOf(inventory).map((name) => keyNamed(name, facts)),
  ]);
  if (ofServers.length === 0) return { keyFiles: [] };
  // Naming any file stops ssh from trying its usual ones (`fill_default_options` in readconf.c).
  return { keyFiles: [...ofServers.slice(0, MAX_GUESSED_KEYS), ...exist(USUAL_KEYS)], areKeysGuessed: true };
}

export function keyOfFarm({ farm }: Inventory, disk: Disk): string | undefined {
  return keyNamed(farm?.id, disk) ?? keyNamed(farm?.name, disk);
}

export function requiredKey(written: string, { home, existingKeys }: Disk): string {
  const path = keyPath(written, home);
  if (!existingKeys.has(path)) throw missingKey(path);
  return path;
}

function keyNamed(name: string | undefined, { home, existingKeys }: Disk): string | undefined {
  return pathsNamed(name, home).find((path) => existingKeys.has(path));
}
