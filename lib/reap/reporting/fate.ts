// A recovery's result, as the log and the incident record have it.
import { listSome } from '../../text/printable.ts';
import type { RecoveryResult } from '../acting/recovery.ts';
import { nameSockets } from '../deciding/ports.ts';
import type { ServiceFate, UnitFate } from '../incidents/record.ts';

const MAX_NAMED = 5;

/** What became of the unit or container itself; undefined if there is none, or it cannot be seen. */
export function supervisorFateOf(result: RecoveryResult): UnitFate | undefined {
  const { supervisor } = result;
  const isUnseen =
    supervisor?.unreachable !== undefined || (supervisor?.kind === 'pod' && result.kind !== 'left-to-others');
  return supervisor && !isUnseen ? { name: supervisor.name, ...describeSupervisor(result) } : undefined;
}

export function serviceFateOf(result: RecoveryResult): ServiceFate {
  const { kind, supervisor, offer, facts } = result;
  const own = supervisorFateOf(result);
  const isLeftDown = kind === 'down' || kind === 'unknown';
  const ownDown = own?.state === 'down' || own?.state === 'unknown' ? [own.name] : [];
  const owed = isLeftDown ? offer.owed : [];
  const dependents = isLeftDown ? (facts?.supervisor?.dependents?.down ?? []) : [];
  const others = [...nameSockets(owed), ...dependents];
  const clauses = [
    own && `${own.name} ${own.detail}`,
    others.length > 0 && describeOthers(others, result, ownDown.length > 0),
    kind === 'back' && describeBack(result),
    supervisor?.unreachable !== undefined && others.length === 0 && supervisor.unreachable,
    supervisor?.kind === 'pod' && kind === 'back' && 'its container is left to the kubelet',
  ];
  return {
    state: kind === 'back' && supervisor?.unreachable && result.fixed.length === 0 ? 'unknown' : kind,
    clauses: clauses.filter((clause) => typeof clause === 'string'),
    ports: [...new Set(owed.map(({ port, address }) => port ?? address))],
    units: supervisor?.kind === 'unit' ? [...ownDown, ...dependents] : [],
    containers: supervisor?.kind === 'container' ? [...ownDown, ...dependents] : [],
  };
}

function describeSupervisor({ kind, reason, facts, tried, supervisor }: RecoveryResult): Omit<UnitFate, 'name'> {
  if (kind === 'finished') return { state: 'finished', detail: 'was a job, and is not run again' };
  if (kind === 'left-to-others') return { state: 'stopped', detail: String(reason) };
  const phase = facts?.supervisor?.phase;
  if (kind === 'unknown' && phase !== 'running') return { state: 'unknown', detail: `may be down: ${reason}` };
  if (phase !== 'running') {
    if (facts?.supervisor?.startsOnDemand && facts.owed.length === 0) {
      return { state: 'running', detail: 'is started by its socket for the next client' };
    }
    const advice = supervisor?.kind === 'unit' && tried.length > 0 ? '; see its journal' : '';
    return { state: 'down', detail: `stays down: ${reason}${advice}` };
  }
  if (tried.includes('start')) return { state: 'revived', detail: 'had stopped, and was started again' };
  if (tried.includes('restart')) return { state: 'revived', detail: 'had stopped listening, and was restarted' };
  return { state: 'running', detail: 'is running' };
}

function describeOthers(names: string[], { kind, reason }: RecoveryResult, hasGivenReason: boolean): string {
  const verb = kind === 'unknown' ? 'may be' : names.length > 1 ? 'are' : 'is';
  return `${listSome(names, MAX_NAMED)} ${verb} down${hasGivenReason ? '' : `: ${reason}`}`;
}

function describeBack({ offer, fixed, tried }: RecoveryResult): string | undefined {
  const listening = nameSockets(fixed.filter((one) => !offer.excused.includes(one)));
  const excused = listening.length === 0 ? nameSockets(offer.excused) : [];
  const clauses = [
    tried.includes('start-dependents') && 'what had gone down with it was started again',
    listening.length > 0 && `${listSome(listening, MAX_NAMED)} ${listening.length > 1 ? 'listen' : 'listens'}`,
    excused.length > 0 && `${listSome(excused, MAX_NAMED)} was taken for a random one, and not waited for`,
  ];
  return clauses.filter(Boolean).join('; ') || undefined;
}
