import { basename } from 'node:path';
import { describeContainer } from '../../proc/containers/whereabouts.ts';
import type { ProcessInfo } from '../../proc/process-info.ts';
import { identityKey } from '../../proc/stat.ts';
import { matchesGlob } from '../../text/glob.ts';
import type { PsSelection } from '../reading/ps-selection.ts';
import type { Match } from '../rule.ts';

export interface Mismatch {
  /** `unknown` when a fact that the rule needs could not be read. */
  kind: 'unmatched' | 'unknown';
  reason: string;
}

export interface MatchContext {
  /** The local ports that the process listens on or has stuck sockets on. */
  usesPort: (port: number) => boolean;
  psSelection?: PsSelection;
}

const unmatched = (reason: string): Mismatch => ({ kind: 'unmatched', reason });
const unknown = (reason: string): Mismatch => ({ kind: 'unknown', reason });

/** Why a process is not one that the rule is about; undefined if it is. What is unknown matters only if all else fits. */
export function mismatch(match: Match, process: ProcessInfo, context: MatchContext): Mismatch | undefined {
  let doubt: Mismatch | undefined;
  for (const test of [testIdentity, testContainer, testExecutable, testCommandLine, testPs]) {
    const found = test(match, process, context);
    if (found?.kind === 'unmatched') return found;
    doubt ??= found;
  }
  return doubt;
}

function testIdentity(match: Match, process: ProcessInfo, { usesPort }: MatchContext): Mismatch | undefined {
  const { uid, unit } = process;
  if (match.processes?.every((named) => identityKey(named) !== identityKey(process)))
    return unmatched('it is not a named pid');
  if (match.uids?.includes(uid) === false) return unmatched(`it runs as uid ${uid}`);
  if (match.units?.every((name) => !unit || !matchesGlob(name, unit)))
    return unmatched(`it is in ${unit ?? 'no unit'}`);
  return match.ports?.some(usesPort) === false ? unmatched('it is not on a named port') : undefined;
}

function testContainer(match: Match, process: ProcessInfo): Mismatch | undefined {
  if (!match.pods && !match.podNamespaces && !match.containers) return undefined;
  if (process.isInUnknownPod) return unknown("nothing on this node gives its pod's name");
  if (fitsContainer(match, process)) return undefined;
  const needsName = match.containers?.some((wanted) => !/^[0-9a-f]{12}$/.test(wanted));
  if (process.isInUnnamedContainer && needsName && fitsContainer({ ...match, containers: undefined }, process))
    return unknown("its container's name could not be looked up");
  return unmatched(`it is in ${describeContainer(process) ?? 'no container'}`);
}

function testExecutable({ executables }: Match, { executable }: ProcessInfo): Mismatch | undefined {
  if (!executables) return undefined;
  if (executable === undefined) return unknown('its executable cannot be read');
  const fits = (name: string) => name === executable || name === basename(executable);
  return executables.some(fits) ? undefined : unmatched(`it runs ${executable}`);
}

function testCommandLine({ pattern, exclude }: Match, { commandLine }: ProcessInfo): Mismatch | undefined {
  if (!pattern && !exclude) return undefined;
  if (commandLine === undefined) return unknown('its command line cannot be read');
  if (pattern?.test(commandLine) === false) return unmatched(`its command line does not match ${pattern}`);
  const excluding = exclude?.find((one) => one.test(commandLine));
  return excluding && unmatched(`it is excluded by ${excluding}`);
}

function testPs({ psArgs }: Match, { pid }: ProcessInfo, { psSelection }: MatchContext): Mismatch | undefined {
  if (!psArgs) return undefined;
  if (!psSelection || 'failure' in psSelection) return unknown(psSelection?.failure ?? 'ps was not asked');
  return psSelection.pids.has(pid) ? undefined : unmatched('ps does not select it');
}

function fitsContainer(match: Match, { pod, podNamespace, containerName, container }: ProcessInfo): boolean {
  const fits = (globs: string[] | undefined, ...names: (string | undefined)[]) =>
    globs?.some((glob) => names.some((name) => name !== undefined && matchesGlob(glob, name))) ?? true;
  // A pattern such as a* is meant for names, and would also fit one id in sixteen.
  const isNamedById = container !== undefined && match.containers?.includes(container);
  return (
    fits(match.pods, pod) &&
    fits(match.podNamespaces, podNamespace) &&
    (isNamedById || fits(match.containers, containerName))
  );
}
