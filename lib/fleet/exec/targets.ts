import type { Invocation } from '../../cli/invocation.ts';
import { UsageError } from '../../diag/errors.ts';
import type { InventorySource, Server } from '../../inventory/server.ts';
import { identityOf, type Login } from '../../ssh/login.ts';
import { groupBy } from '../../text/collections.ts';
import { listSome, plural } from '../../text/printable.ts';
import { Fleet, type Picked, warn } from '../fleet.ts';
import { Router } from '../routing/router.ts';
import { type LastRun, readLastRun, without } from './last-run.ts';
import type { Host } from './outputs.ts';

export interface Targets {
  source: InventorySource;
  router: Router;
  hosts: (Host & { login: Login })[];
  /** Of the run that this one resumes, what it does not take up. */
  leftOver: LastRun;
}

/** Every target is settled before anything runs anywhere. */
export async function chooseTargets(flags: Invocation, selectors: string[], command = 'true'): Promise<Targets> {
  const rerun = (['failed', 'skipped'] as const).filter((flag) => flags.has(flag));
  const isRerun = rerun.length > 0;
  checkSelection(flags, selectors, isRerun);
  const fleet = await Fleet.open(flags);
  const picked = await fleet.pick(selectors);
  const router = await Router.open(fleet, picked, [command]);
  const last = isRerun ? readLastRun(picked.source) : { failed: [], skipped: [] };
  const servers = isRerun ? leftByLastRun(picked, last, rerun) : picked.servers;
  const hosts = await router.resolver.allOf(
    withoutStopped(servers, picked, router).map(async (server) => {
      const login = await router.loginTo(server);
      return { server, label: login.hop.label, login };
    }),
  );
  if (hosts.length === 0) throw new UsageError('no running server is selected; see sssh list');
  return {
    source: picked.source,
    router,
    hosts: withoutSecondSpellings(hosts),
    leftOver: without(last, new Set(hosts.map(({ server }) => server.id))),
  };
}

/** Every server is taken only when the user says so. */
function checkSelection(flags: Invocation, selectors: string[], isRerun: boolean): void {
  const isNarrowed = isRerun || selectors.some((selector) => !/^[!^]/.test(selector));
  if (flags.has('all') && isNarrowed) throw new UsageError('--all takes only exclusions; drop it to run on fewer');
  // --hosts has named them already.
  if (isNarrowed || flags.has('all') || flags.has('hosts')) return;
  throw new UsageError(
    selectors.length > 0 || flags.has('exclude')
      ? 'an exclusion alone selects nothing here; add --all to run on every other server'
      : `name the servers, or give --all: sssh ${flags.command.name} ${flags.command.operands}`,
  );
}

function leftByLastRun({ servers, inventory }: Picked, last: LastRun, rerun: ('failed' | 'skipped')[]): Server[] {
  const ids = new Set(rerun.flatMap((flag) => last[flag]));
  if (ids.size === 0) throw new UsageError(`the last run left no server ${rerun.join(' or ')}`);
  const gone = ids.size - inventory.servers.filter(({ id }) => ids.has(id)).length;
  if (gone > 0) warn(`${plural(gone, 'server')} of the last run no longer exist${gone === 1 ? 's' : ''}`);
  return servers.filter(({ id }) => ids.has(id));
}

/** A server that was asked for by index is never just left out. */
function withoutStopped(servers: Server[], { indexed }: Picked, { labels }: Router): Server[] {
  const describe = (server: Server) => `${labels.get(server)} (${server.status})`;
  const refused = servers.find((server) => indexed.has(server) && server.state === 'down');
  if (refused) throw new UsageError(`${describe(refused)} is not running or cannot be reached; leave it out`);
  const leftOut = new Set(servers.filter((server) => server.state !== 'running' && !indexed.has(server)));
  if (leftOut.size > 0) warn(`left out, as not running or not reachable: ${listSome([...leftOut].map(describe), 10)}`);
  return servers.filter((server) => !leftOut.has(server));
}

function withoutSecondSpellings(hosts: Targets['hosts']): Targets['hosts'] {
  const groups = [...groupBy(hosts, ({ login }) => identityOf(login)).values()];
  const repeats = groups.flatMap(([first, ...others]) => others.map(({ label }) => `${label} (as ${first?.label})`));
  if (repeats.length > 0) warn(`left out, so that the same login does not run twice: ${listSome(repeats, 10)}`);
  return groups.flatMap((group) => group.slice(0, 1));
}
