import { hostname, loadavg, release, uptime } from 'node:os';
import { whereaboutsOf } from '../../proc/containers/whereabouts.ts';
import { readIfRunning } from '../../proc/stat.ts';
import { SLOW_HOST_MS, withDeadline } from '../../sys/deadline.ts';
import { clip } from '../../text/printable.ts';
import type { Case } from '../acting/case.ts';
import { serviceOf } from '../deciding/service.ts';
import { describeRule } from '../reporting/describe-rule.ts';
import { groupByPeer } from '../reporting/peers.ts';
import { INCIDENT_VERSION, type Incident } from './record.ts';

const MAX_PEER_GROUPS = 50;
const MAX_COMMAND_LINE = 8192;
const HOST_FACTS_DEADLINE_MS = 1000;

/** A record with nothing but its identity. Ids sort by time. */
export function blankIncident(trigger: Incident['trigger'], reason: string): Incident {
  const time = new Date().toISOString();
  const id = `${time.replace(/[-:]|\..*/g, '').replace('T', '-')}-${crypto.randomUUID().slice(0, 4)}`;
  const host = { hostname: hostname(), kernel: release() };
  return {
    version: INCIDENT_VERSION,
    id,
    time,
    trigger,
    reason,
    sockets: { count: 0, peers: [], morePeers: 0 },
    host,
    steps: [],
  };
}

export async function gatherEvidence({
  rule,
  process,
  offence,
  sockets,
  deadSockets,
  grownBy,
  inodesByFd,
}: Case): Promise<Incident> {
  const { pid, startTicks, name, uid, commandLine, executable } = process;
  const peers = groupByPeer(sockets);
  const incident = blankIncident(offence.trigger, offence.reason);
  incident.rule = { name: rule.name, action: rule.action, description: describeRule(rule) };
  incident.process = { pid, startTicks, name, uid, service: serviceOf(process), executable, ...whereaboutsOf(process) };
  incident.process.commandLine = commandLine && clip(commandLine, MAX_COMMAND_LINE);
  if (process.state === 'T') incident.process.isStopped = true;
  incident.sockets = {
    count: sockets.length,
    dead: deadSockets,
    grownBy,
    peers: peers.slice(0, MAX_PEER_GROUPS),
    morePeers: Math.max(0, peers.length - MAX_PEER_GROUPS),
  };
  // Missing evidence is no reason to leave the leak running. What comes late goes into the record's next version.
  const addDescriptors = async () => {
    const { readDescriptorEvidence } = await import('./descriptor-evidence.ts');
    const descriptors = await readDescriptorEvidence(pid, offence.trigger, inodesByFd);
    // A list that its exit cut short would mislead.
    if (readIfRunning(process)) incident.descriptors = descriptors;
  };
  const addHostFacts = async () => Object.assign(incident.host, await readHostFacts());
  await withDeadline(addDescriptors(), SLOW_HOST_MS).catch(() => {});
  await withDeadline(addHostFacts(), HOST_FACTS_DEADLINE_MS).catch(() => {});
  return incident;
}

async function readHostFacts(): Promise<Record<string, unknown>> {
  // These two read only /proc. Others of the library's run commands with no deadline, or touch mounts.
  const { mem } = await import('systeminformation/mem');
  const { fsOpenFiles } = await import('systeminformation/fs-open-files');
  const [memory, files] = await Promise.all([mem(), fsOpenFiles()]);
  return {
    uptimeSeconds: Math.round(uptime()),
    loadAverage: loadavg(),
    memoryBytes: memory?.total,
    availableMemoryBytes: memory?.available,
    usedSwapBytes: memory?.swapused,
    openFiles: files?.allocated,
  };
}
