import { type AutomountFacts, isThere } from '../reading/automounts.ts';
import { parseSource } from '../reading/sources.ts';
import type { MountReport } from '../status.ts';
import { hintForServer } from './hints.ts';

type Verdict = Pick<MountReport, 'status' | 'detail' | 'hint'>;

export function reportAutomount(facts: AutomountFacts): MountReport {
  const { mount, definition } = facts;
  const source = definition?.source ?? mount.source;
  return { path: mount.path, source, fstype: 'autofs', latencyMs: undefined, ...diagnoseAutomount(facts) };
}

export function diagnoseAutomount({ mount, definition, daemon, unit, unitFailure, server }: AutomountFacts): Verdict {
  const broken = (why: string, hint?: string): Verdict => ({
    status: 'unreachable',
    detail: `the automount cannot work: ${why}`,
    hint,
  });
  if (daemon === 'stopped')
    return broken('its daemon is stopped', `resume it with kill -CONT ${mount.options.get('pgrp')}`);
  if (daemon) return broken('its daemon has gone', 'start the autofs service, or the automount unit, again');

  const host = parseSource(definition?.source ?? '')?.host;
  if (server === 'unknown name') return broken(`the name ${host} does not resolve`, 'check the name, and DNS');
  if (typeof server === 'object' && !isThere(server))
    return broken('its server does not answer', hintForServer(server));
  if (unit && unit.loadState !== 'loaded')
    return broken(`${unit.name} is ${unit.loadState}`, `see systemctl status '${unit.name}'`);
  if (unit?.activeState === 'failed') {
    const detail = `the automount failed when it was last tried (${unit.name}: ${unit.result})`;
    return {
      status: 'unreachable',
      detail,
      hint: `journalctl -u '${unit.name}' says why; once that is put right, name its path to try again`,
    };
  }
  if (server === 'no lookup')
    return { status: 'denied', detail: `an automount, but the name ${host} could not be looked up` };
  if (unitFailure !== undefined)
    return { status: 'denied', detail: `an automount, but systemd could not be asked about it: ${unitFailure}` };

  if (mount.options.has('indirect'))
    return { status: 'idle', detail: 'an automount map; its folders are mounted when they are used' };
  // What the daemon would mount may not be of a watched type.
  return {
    status: 'idle',
    detail: `an automount; ${definition ? 'name its path to mount it' : 'it is mounted when it is used'}`,
  };
}
