import { existsSync } from 'node:fs';
import { homedir } from 'node:os';
import { parsePositiveSeconds, parseText } from '../../cli/values.ts';
import { UsageError } from '../../diag/errors.ts';
import { labelServers } from '../../inventory/labels.ts';
import type { Inventory, InventorySource, Server } from '../../inventory/server.ts';
import { type AnsibleDefaults, readAnsibleDefaults } from '../../inventory/sources/ansible-config.ts';
import { type Endpoint, parseEndpoint } from '../../inventory/sources/hosts-file.ts';
import { ssshPath } from '../../inventory/store.ts';
import { parsePort } from '../../net/host-port.ts';
import type { SshOption, SshPolicy } from '../../ssh/route.ts';
import type { Fleet } from '../fleet.ts';
import type { Profile } from '../profiles.ts';
import { keyCandidates, keyPath, missingKey } from './key-paths.ts';

const CONNECT_TIMEOUT_MS = 10_000;

/** All that the choice of a route, keys and a pin depends on, apart from the ssh config. */
export interface RouteFacts {
  inventory: Inventory;
  source: Pick<InventorySource, 'kind' | 'scope'>;
  labels: Map<Server, string>;
  profile: Partial<Profile>;
  given: {
    user?: string;
    port?: number;
    bastionPort?: number;
    keyFiles: string[];
    isDirect: boolean;
    isViaBastion: boolean;
    hasBastion: boolean;
  };
  trustsInventory: boolean;
  ansibleDefaults: AnsibleDefaults;
  home: string;
  /** Of the key files that might be chosen, those that exist. */
  existingKeys: Set<string>;
}

/** What the choice of a bastion depends on. It may take a request, so it is gathered only when one is needed. */
export interface BastionFacts {
  endpoint: Endpoint | undefined;
  /** The first running public server of a Scalr farm named `*bastion`. */
  ofFarm?: { server: Server; inventory: Inventory; existingKeys: Set<string> };
}

export async function gatherFacts(
  { flags, profile }: Fleet,
  { source, inventory }: { source: InventorySource; inventory: Inventory },
): Promise<RouteFacts> {
  if (flags.has('direct') && flags.has('via-bastion'))
    throw new UsageError('--direct and --via-bastion contradict each other; choose one');
  const home = homedir();
  const ansibleDefaults = inventory.format === 'ansible' ? await readAnsibleDefaults(source.folder) : {};
  const existingKey = (text: string) => {
    if (!existsSync(keyPath(text, home))) throw missingKey(keyPath(text, home));
    return keyPath(text, home);
  };
  const named = [profile?.key, profile?.bastion_key, ansibleDefaults.ansible_private_key_file?.value];
  return {
    inventory,
    source,
    labels: labelServers(inventory.servers),
    profile: profile ?? {},
    given: {
      user: flags.value('login', parseText),
      port: flags.value('port', parsePort),
      bastionPort: flags.value('bastion-port', parsePort),
      keyFiles: flags.values('identity', existingKey),
      isDirect: flags.has('direct'),
      isViaBastion: flags.has('via-bastion'),
      hasBastion: flags.has('bastion'),
    },
    trustsInventory: flags.has('allow-inventory-commands') || profile?.allow_inventory_commands === true,
    ansibleDefaults,
    home,
    existingKeys: existing(keyCandidates(inventory, named, home)),
  };
}

export async function gatherBastionFacts(fleet: Fleet, { inventory, home }: RouteFacts): Promise<BastionFacts> {
  const endpoint = endpointOf(fleet);
  if (endpoint || inventory.format !== 'scalr') return { endpoint };
  const scalr = await fleet.scalr();
  for (const farm of await scalr.farms()) {
    if (!/bastion$/i.test(farm.name) || /^(terminat|suspend)/i.test(farm.status ?? '')) continue;
    const found = await fleet.read(await scalr.farmSource(farm.id, true));
    const server = found.servers.find(({ state, publicAddress }) => state === 'running' && publicAddress);
    if (server)
      return { endpoint, ofFarm: { server, inventory: found, existingKeys: existing(keyCandidates(found, [], home)) } };
  }
  return { endpoint };
}

export function gatherPolicy({ flags }: Fleet): SshPolicy {
  const options = flags.given.flatMap(({ name, value }): SshOption[] => {
    const option = flags.command.options[name];
    return option?.isPassedOn ? [option.value ? [`-${option.short}`, value] : [`-${option.short}`]] : [];
  });
  return {
    knownHostsFile: ssshPath('known_hosts'),
    connectTimeoutMs: flags.value('connect-timeout', parsePositiveSeconds) ?? CONNECT_TIMEOUT_MS,
    isTimeoutChosen: flags.has('connect-timeout'),
    options,
  };
}

function endpointOf({ flags, profile }: Fleet): Endpoint | undefined {
  const fromVariable = process.env.SSH_PROXY_ENDPOINT;
  const given =
    flags.value('bastion', parseEndpoint) ?? (profile?.bastion ? parseEndpoint(profile.bastion) : undefined);
  try {
    return given ?? (fromVariable ? parseEndpoint(fromVariable) : undefined);
  } catch (error) {
    throw new UsageError(`SSH_PROXY_ENDPOINT: ${(error as Error).message}`);
  }
}

function existing(paths: string[]): Set<string> {
  return new Set([...new Set(paths)].filter((path) => existsSync(path)));
}
