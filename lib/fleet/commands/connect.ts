import { constants } from 'node:os';
import { isatty } from 'node:tty';
import type { Invocation } from '../../cli/invocation.ts';
import { print, printJson } from '../../cli/output.ts';
import { UsageError } from '../../diag/errors.ts';
import type { Server } from '../../inventory/server.ts';
import { chainOf, describeLogin, type Login } from '../../ssh/login.ts';
import { chainArguments } from '../../ssh/openssh/arguments.ts';
import { SSH_FAILED } from '../../ssh/openssh/failures.ts';
import { runSession } from '../../ssh/openssh/interactive.ts';
import { NotStarted } from '../../ssh/transport.ts';
import { TrustStore } from '../../ssh/trust/store.ts';
import { listSome, quoted } from '../../text/printable.ts';
import { shellQuote } from '../../text/shell-words.ts';
import { Fleet, type Picked, warn } from '../fleet.ts';
import { Router } from '../routing/router.ts';

const INTERRUPTED = 130;
const MAX_CANDIDATES_SHOWN = 12;

export async function run(flags: Invocation): Promise<number> {
  const { user, selector, command } = readOperands(flags);
  const fleet = await Fleet.open(flags);
  const picked = await fleet.pick(selector === undefined ? [] : [selector]).catch((error) => {
    const mayMeanFarm = error instanceof UsageError && flags.has('f');
    throw mayMeanFarm
      ? new UsageError(`${error.message} (here -f is ssh's; for a farm, write sssh -f FARM connect)`)
      : error;
  });
  const router = await Router.open(fleet, picked, command);
  const [operand] = flags.operands;
  const server = operand === undefined ? await pickAtTerminal(picked, router) : theOneServer(picked, router, operand);
  if (!server) return INTERRUPTED;
  if (server.state === 'down')
    throw new UsageError(
      `${router.labels.get(server)} is not running (${server.status}), and its address may now be another's`,
    );
  const login = await router.loginTo(server, user);
  if (server.state !== 'running' && !flags.has('print'))
    warn(`${login.hop.label} is not running yet (${server.status})`);
  const store = new TrustStore(router.policy.knownHostsFile);
  try {
    return flags.has('print')
      ? printCommand(login, store, command, flags.has('json'))
      : await logIn(login, store, command);
  } catch (error) {
    if (!(error instanceof NotStarted)) throw error;
    warn(error.message);
    return SSH_FAILED;
  }
}

/** `[USER@]SERVER [--] [COMMAND...]`. With no server, the picker will ask for one. */
function readOperands({ operands }: Invocation): { user?: string; selector?: string; command: string[] } {
  const [operand, ...rest] = operands;
  const command = rest[0] === '--' ? rest.slice(1) : rest;
  if (rest[0] !== '--' && rest[0]?.startsWith('-'))
    throw new UsageError(`put ${rest[0]} before the server: what follows the server is the command`);
  if (operand === undefined) {
    if (isatty(0) && isatty(1)) return { command };
    throw new UsageError('name a server, as in sssh connect 9; the picker needs a terminal');
  }
  const [, user, selector] = /^(?:([\w.+-]+)@)?(.*)$/s.exec(operand) ?? [];
  return { user, selector, command };
}

function printCommand(login: Login, store: TrustStore, command: string[], asJson: boolean): number {
  const words = ['ssh', ...chainArguments(login, store), ...command];
  if (asJson) printJson({ command: words });
  else print(words.map(shellQuote).join(' '));
  return 0;
}

async function logIn(login: Login, store: TrustStore, command: string[]): Promise<number> {
  const { status, signal, failedHop } = await runSession(login, store, command);
  if (failedHop) warn(describeFailure(login, failedHop, store));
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

function describeFailure(target: Login, failed: Login, store: TrustStore): string {
  const at = chainOf(target).indexOf(failed);
  const ordinal = ['first', 'second', 'third'][at] ?? `${at + 1}th`;
  const passed = failed.via ? `the ${failed.via.role} let us in, but ` : '';
  const which = target.via ? `${passed}the ${ordinal} hop failed: ` : '';
  const who = `${failed === target ? '' : `the ${failed.role} `}${describeLogin(failed)}`;
  // ssh's words went straight to the terminal, so we cannot know the reason.
  const { keys, origin, isLaxityOverruled } = store.trustOf(failed);
  const note = isLaxityOverruled ? ' (StrictHostKeyChecking no lifts neither a pin nor a revocation)' : '';
  const hint =
    keys.length > 0 && !origin
      ? `. Only if that is a changed host key${note}, and you know why: sssh forget ${failed.hop.label}`
      : '';
  return `${which}the login to ${who} did not succeed, for the reason that ssh gives above${hint}`;
}
