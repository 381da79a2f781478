import { describeError } from '../../diag/errors.ts';
import { channel } from '../../diag/log/channel.ts';
import type { Level } from '../../diag/log/levels.ts';
import type { SocketReader } from '../../net/socket-reader.ts';
import { whereaboutsOf } from '../../proc/containers/whereabouts.ts';
import type { ProcessInfo } from '../../proc/process-info.ts';
import { ifVisible } from '../../proc/procfs.ts';
import { readIfRunning } from '../../proc/stat.ts';
import { monotonicMs, pause } from '../../sys/clock.ts';
import { listSome, plural } from '../../text/printable.ts';
import { labelOf } from '../deciding/service.ts';
import type { Aftermath, Survivor, UnitFate } from '../incidents/record.ts';
import type { OpenIncident } from '../incidents/store.ts';
import { findLeftovers, type Leftovers } from '../reading/leftovers.ts';
import { serviceFateOf, supervisorFateOf } from '../reporting/fate.ts';
import { type Case, fieldsOf } from './case.ts';
import type { Recovery } from './recovery.ts';

const log = channel('reap.act');
/** Workers follow their master out, and others that share the sockets may be being ended too. */
const STRAGGLER_MS = 2000;
const POLL_MS = 100;
const MAX_NAMED = 5;
const MAX_RECORDED = 100;

const FATE_LEVELS: Record<UnitFate['state'], Level> = {
  running: 'info',
  revived: 'notice',
  stopped: 'notice',
  finished: 'info',
  unknown: 'error',
  down: 'crit',
};

interface Tools {
  reader: SocketReader;
  recovery: Recovery;
  incident: OpenIncident;
  stop: AbortSignal;
}

/** Looks at whether ending the process cured anything. It never rejects. */
export async function checkAftermath(ended: Case, tools: Tools): Promise<Aftermath> {
  const fates = await bringBack(ended, tools);
  if (tools.stop.aborted) return fates;
  try {
    const { sockets, holders, ports } = await awaitLeftovers(ended, tools);
    const aftermath: Aftermath = {
      ...fates,
      sockets: { remaining: sockets, holders: recorded(holders) },
      ports: ports.map(({ port, holders }) => ({ port, holders: recorded(holders) })),
    };
    const remains = describeRemains(aftermath);
    if (remains) {
      const advice = 'no other process will be ended over them';
      log.error(`${labelOf(ended.process)} is gone, but ${remains}; ${advice}`, {
        event: 'sockets-remain',
        ...fieldsOf(ended),
        holders: aftermath.sockets?.holders.map(({ pid }) => pid),
      });
    }
    for (const held of aftermath.ports ?? []) {
      // A worker's master is meant to keep the port. Anybody else keeps the next server from binding it.
      const level = held.holders.some(({ pid }) => pid === ended.process.parentPid) ? 'info' : 'warning';
      log[level](describeHeldPort(held), { event: 'port-held', ...fieldsOf(ended), port: held.port });
    }
    return aftermath;
  } catch (error) {
    const unchecked = `cannot tell whether its sockets are gone: ${describeError(error)}`;
    log.warning(`${labelOf(ended.process)} is gone, but we ${unchecked}`, { event: 'blind', ...fieldsOf(ended) });
    return { ...fates, unchecked };
  }
}

/** All that an operator would not expect after a cure, each as a clause. */
export function describeAftermath(aftermath: Aftermath): string[] {
  const { service, ports = [], unchecked } = aftermath;
  const clauses = [...(service?.clauses ?? []), describeRemains(aftermath), ...ports.map(describeHeldPort)];
  return [...clauses, unchecked].filter((clause) => clause !== undefined);
}

export function nameSurvivors(survivors: Survivor[]): string {
  return listSome(survivors.map(labelOf), MAX_NAMED);
}

function describeRemains({ sockets }: Aftermath): string | undefined {
  if (!sockets?.remaining) return undefined;
  return `${plural(sockets.remaining, 'of its sockets is', 'of its sockets are')} still held by ${nameSurvivors(sockets.holders)}`;
}

function describeHeldPort({ port, holders }: { port: number; holders: Survivor[] }): string {
  return `the listening port ${port} is still held by ${nameSurvivors(holders)}`;
}

/** Sees to it that the service is back, and logs what became of it. It never rejects. */
export async function bringBack(target: Case, { recovery, incident }: Tools): Promise<Aftermath> {
  const fields = fieldsOf(target);
  const result = await recovery.run((remedy, { supervisor, owed }) => {
    const name = remedy === 'start-dependents' ? supervisor?.dependents?.down.join(', ') : recovery.supervisor?.name;
    const said =
      remedy === 'restart'
        ? `restarting ${name}, as ${owed.join(', ')} did not come back`
        : `starting ${name}, which our signal left down`;
    log.notice(said, { event: 'revive', ...fields });
    incident.add({ kind: 'revive', detail: String(name) });
  });
  const own = supervisorFateOf(result);
  const kind = result.supervisor?.kind === 'unit' ? 'unit' : 'container';
  if (own) log[FATE_LEVELS[own.state]](`${own.name} ${own.detail}`, { event: `${kind}-${own.state}`, ...fields });
  return { service: serviceFateOf(result), unit: kind === 'unit' ? own : undefined };
}

async function awaitLeftovers(ended: Case, { reader, recovery, stop }: Tools): Promise<Leftovers> {
  const held = { ...ended, deadInodes: ended.offence.trigger === 'dead-sockets' ? ended.deadInodes : [] };
  const find = async (): Promise<Leftovers> => {
    const found = await findLeftovers(reader, held);
    // A successor is meant to have the port, which a socket unit hands to it.
    const ports = found.ports.filter(({ holders }) => !holders.some((one) => recovery.isNewerThanAction(one)));
    return { ...found, ports };
  };
  const first = await find();
  const survivors = [...first.holders, ...first.ports.flatMap(({ holders }) => holders)];
  const isMaster = ({ pid }: ProcessInfo) => pid === ended.process.parentPid;
  if (survivors.length === 0 || (first.sockets === 0 && survivors.some(isMaster))) return first;
  const endMs = monotonicMs() + STRAGGLER_MS;
  const stillRuns = (survivor: ProcessInfo) => ifVisible(() => readIfRunning(survivor));
  while (survivors.some(stillRuns) && monotonicMs() < endMs && !stop.aborted) await pause(POLL_MS, stop);
  return find();
}

function recorded(processes: ProcessInfo[]): Survivor[] {
  return processes.slice(0, MAX_RECORDED).map((one) => ({ pid: one.pid, name: one.name, ...whereaboutsOf(one) }));
}
