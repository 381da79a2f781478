import type { Invocation } from '../../cli/invocation.ts';
import { print, printJson } from '../../cli/output.ts';
import { Failure, UsageError } from '../../diag/errors.ts';
import type { Server } from '../../inventory/server.ts';
import { ConfigTooSlow } from '../../ssh/config/user-config.ts';
import { chainOf, type Login } from '../../ssh/login.ts';
import { type Pinned, Pins } from '../../ssh/trust/pins.ts';
import { printable, quoted } from '../../text/printable.ts';
import { Fleet } from '../fleet.ts';
import { pinOf } from '../routing/hops.ts';
import { Router } from '../routing/router.ts';
import { theOneServer } from './connect.ts';

type Found = Pinned & { hop: { label: string } };

export async function run(flags: Invocation): Promise<number> {
  const [wanted = ''] = flags.operands;
  const fleet = await Fleet.open(flags);
  const router = await Router.open(fleet, await fleet.pick([]));
  const found = await findServer(fleet, wanted).catch(async (error) => {
    const gateway = error instanceof UsageError ? await findGateway(router, wanted) : undefined;
    if (gateway) return gateway;
    throw error;
  });
  const { label } = found.hop;
  if (!(await new Pins(router.policy.knownHostsFile).forget(found)))
    throw new Failure(`no host key is pinned for ${label}; give the -p, -o and bastion flags that you reach it with`);
  if (flags.has('json')) printJson({ forgotten: label });
  else print(printable(`Forgot the host key of ${label}. The next login pins the key that it shows then.`));
  return 0;
}

async function findServer(fleet: Fleet, selector: string): Promise<Found> {
  const picked = await fleet.pick([selector]);
  const router = await Router.open(fleet, picked);
  const server = theOneServer(picked, router, selector);
  const hop = { ...pinOf(server, router.facts), label: router.labels.get(server) ?? server.name };
  // A server that is pinned by its id needs no route, and may have none.
  return hop.isPinnedByAddress ? router.loginTo(server) : { pin: hop.pin, hop };
}

/** The bastion, or a jump host on the way to any server. */
async function findGateway(router: Router, wanted: string): Promise<Login | undefined> {
  const isWanted = ({ hop, host }: Login) => [hop.label, hop.address, host].includes(wanted);
  const { login: bastion } = await router.bastion();
  if (bastion && wanted === 'bastion') return bastion;
  let found = bastion && chainOf(bastion).find(isWanted);
  if (found) return found;

  let slowness: ConfigTooSlow | undefined;
  const lookOnWayTo = async (server: Server) => {
    try {
      const gateway = chainOf(await router.loginTo(server))
        .slice(0, -1)
        .find(isWanted);
      found ??= gateway;
      if (found) router.resolver.callOff(new Failure('it has been found'));
    } catch (error) {
      if (error instanceof ConfigTooSlow) slowness ??= error;
    }
  };
  await Promise.all(router.facts.inventory.servers.map(lookOnWayTo));
  if (!found && slowness) throw new Failure(`cannot tell whether ${quoted(wanted)} is a jump host`, slowness);
  return found;
}
