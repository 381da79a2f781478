import type { Invocation } from '../../cli/invocation.ts';
import { print } from '../../cli/output.ts';
import { UsageError } from '../../diag/errors.ts';
import { KnownHosts } from '../../ssh/known-hosts.ts';
import { loginSettings, proxyCommand, type Setting, trustSettings } from '../../ssh/openssh-arguments.ts';
import type { Route, SshPolicy } from '../../ssh/route.ts';
import { printable } from '../../text/printable.ts';
import { Fleet, warn } from '../fleet.ts';
import { Router } from '../router.ts';

export async function run(flags: Invocation): Promise<number> {
  const prefix = flags.value('prefix', parsePrefix) ?? '';
  const fleet = await Fleet.open(flags);
  const picked = await fleet.pick(flags.operands);
  const router = new Router(fleet, picked);
  new KnownHosts(router.policy.knownHostsFile).prepare();
  const lines = [
    printable(`# Made by sssh ssh-config from ${picked.source.description}. Make it again when servers change.`),
  ];
  let status = 0;
  for (const server of picked.servers.filter(({ state }) => state !== 'down')) {
    try {
      lines.push('', ...hostBlock(prefix, await router.routeTo(server), router.policy));
    } catch (error) {
      if (!(error instanceof UsageError)) throw error;
      warn(`left out: ${error.message}`);
      if (server.state === 'running') status = 1;
    }
  }
  print(lines);
  return status;
}

function hostBlock(prefix: string, { target, bastion }: Route, policy: SshPolicy): string[] {
  const { fixed, defaults } = trustSettings(target, policy);
  const proxy: Setting[] = bastion ? [['ProxyCommand', proxyCommand(bastion, policy)]] : [];
  const asLines = (settings: Setting[]) => settings.map((setting) => setting.join(' '));
  const given = policy.options.flatMap(([flag, value = '']) => (flag === '-o' ? printable(value) : []));
  const settings = [
    ...asLines([['HostName', target.address], ...fixed]),
    ...given,
    ...asLines([...loginSettings(target), ...defaults, ...proxy]),
  ];
  return [`Host ${prefix}${target.label}`, ...settings.map((line) => `  ${line}`)];
}

function parsePrefix(text: string): string {
  if (!/^\w[\w.-]*$/.test(text)) throw new UsageError('use letters, digits, dots and dashes');
  return text;
}
