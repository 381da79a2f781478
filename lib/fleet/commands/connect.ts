import { constants } from 'node:os';
import { isatty } from 'node:tty';
import type { Invocation } from '../../cli/invocation.ts';
import { print, printJson } from '../../cli/output.ts';
import { UsageError } from '../../diag/errors.ts';
import type { Server } from '../../inventory/server.ts';
import { runSession } from '../../ssh/interactive.ts';
import { KnownHosts } from '../../ssh/known-hosts.ts';
import { sshArguments } from '../../ssh/openssh-arguments.ts';
import { describeHop, type Route } from '../../ssh/route.ts';
import { listSome, quoted } from '../../text/printable.ts';
import { shellQuote } from '../../text/shell-words.ts';
import { Fleet, type Picked, warn } from '../fleet.ts';
import { Router } from '../router.ts';

const INTERRUPTED = 130;
const MAX_CANDIDATES_SHOWN = 12;

export async function run(flags: Invocation): Promise<number> {
  const [operand, ...rest] = flags.operands;
  const command = rest[0] === '--' ? rest.slice(1) : rest;
  if (rest[0] !== '--' && rest[0]?.startsWith('-'))
    throw new UsageError(`put ${rest[0]} before the server: what follows the server is the command`);
  if (operand === undefined && !(isatty(0) && isatty(1)))
    throw new UsageError('name a server, as in sssh connect 9; the picker needs a terminal');
  const [, user, selector] = /^(?:([\w.+-]+)@)?(.*)$/s.exec(operand ?? '') ?? [];

  const fleet = await Fleet.open(flags);
  const picked = await fleet.pick(operand === undefined ? [] : [selector ?? '']).catch((error) => {
    const mayMeanFarm = error instanceof UsageError && flags.has('f');
    throw mayMeanFarm
      ? new UsageError(`${error.message} (here -f is ssh's; for a farm, write sssh -f FARM connect)`)
      : error;
  });
  const router = new Router(fleet, picked);
  const server = operand === undefined ? await pickAtTerminal(picked, router) : theOneServer(picked, router, operand);
  if (!server) return INTERRUPTED;
  if (server.state === 'down')
    throw new UsageError(
      `${router.labels.get(server)} is not running (${server.status}), and its address may now be another's`,
    );
  const route = await router.routeTo(server, user);

  const knownHosts = new KnownHosts(router.policy.knownHostsFile);
  knownHosts.prepare();
  if (flags.has('print')) {
    const words = ['ssh', ...sshArguments(route, router.policy), ...command];
    if (flags.has('json')) printJson({ command: words });
    else print(words.map(shellQuote).join(' '));
    return 0;
  }
  if (server.state !== 'running') warn(`${route.target.label} is not running yet (${server.status})`);
  const { status, signal, failedHop } = await runSession(route, router.policy, command);
  if (failedHop) warn(describeFailure(route, failedHop, knownHosts));
  if (signal) process.kill(process.pid, signal);
  return status ?? 128 + (signal ? constants.signals[signal] : 0);
}

/** Servers that are down do not make a name ambiguous. */
export function theOneServer({ servers }: Picked, { labels }: Router, selector: string): Server {
  const live = servers.filter(({ state }) => state !== 'down');
  const [first, second] = live.length > 0 ? live : servers;
  if (first && !second) return first;
  const candidates = servers.map(
    (server) => `${labels.get(server)} (${server.publicAddress ?? server.privateAddress ?? server.status})`,
  );
  throw new UsageError(
    `${quoted(selector)} fits ${servers.length} servers; use an index, or one of ${listSome(candidates, MAX_CANDIDATES_SHOWN)}`,
  );
}

async function pickAtTerminal({ servers, source }: Picked, { labels }: Router): Promise<Server | undefined> {
  const live = servers.filter(({ state }) => state !== 'down');
  if (live.length === 0) throw new UsageError(`${source.description} has no running server`);
  return (await import('./picker.ts')).pickServer(live, labels);
}

function describeFailure({ target, bastion }: Route, failedHop: 'bastion' | 'target', knownHosts: KnownHosts): string {
  const hop = failedHop === 'bastion' && bastion ? bastion : target;
  const which = !bastion
    ? 'the login to'
    : hop === bastion
      ? 'the first hop failed: the login to the bastion'
      : 'the bastion let us in, but the second hop failed: the login to';
  // ssh's words went straight to the terminal, so we cannot know the reason.
  const hint =
    knownHosts.keysOf(hop.pin).length > 0
      ? `. Only if that is a changed host key, and you know why: sssh forget ${hop.label}`
      : '';
  return `${which} ${describeHop(hop)} did not succeed, for the reason that ssh gives above${hint}`;
}
