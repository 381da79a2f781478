import type { Invocation } from '../../cli/invocation.ts';
import { print, printJson } from '../../cli/output.ts';
import { Failure, UsageError } from '../../diag/errors.ts';
import { KnownHosts } from '../../ssh/known-hosts.ts';
import { printable } from '../../text/printable.ts';
import { Fleet } from '../fleet.ts';
import { Router } from '../router.ts';
import { theOneServer } from './connect.ts';

export async function run(flags: Invocation): Promise<number> {
  const [wanted = ''] = flags.operands;
  const fleet = await Fleet.open(flags);
  const router = new Router(fleet, await fleet.pick([]));
  const { label, pin } = await findServer(fleet, wanted).catch(async (error) => {
    const bastion = error instanceof UsageError ? await router.bastion() : undefined;
    if (bastion && ['bastion', bastion.label, bastion.address].includes(wanted)) return bastion;
    throw error;
  });
  if (!(await new KnownHosts(router.policy.knownHostsFile).forget(pin)))
    throw new Failure(`no host key is pinned for ${label}`);
  if (flags.has('json')) printJson({ forgotten: label });
  else print(printable(`Forgot the host key of ${label}. The next login pins the key that it shows then.`));
  return 0;
}

async function findServer(fleet: Fleet, selector: string) {
  const picked = await fleet.pick([selector]);
  const router = new Router(fleet, picked);
  const server = theOneServer(picked, router, selector);
  return { label: router.labels.get(server), pin: router.pinOf(server) };
}
