import { invariant } from '../../diag/contracts.ts';
import { describeError } from '../../diag/errors.ts';
import { channel } from '../../diag/log/channel.ts';
import { Phases } from '../../diag/phases.ts';
import type { SourceName } from '../../net/socket.ts';
import { SocketReader } from '../../net/socket-reader.ts';
import { obstacleToHost } from '../../proc/containers/host.ts';
import { readDescriptorUse } from '../../proc/fd.ts';
import { NamespaceCensus, type NetworkNamespace } from '../../proc/namespaces.ts';
import { describeProcesses, type ProcessInfo } from '../../proc/process-info.ts';
import { ifVisible } from '../../proc/procfs.ts';
import { identityKey, type ProcessIdentity } from '../../proc/stat.ts';
import { usesSmallHeap } from '../../service/small-heap.ts';
import { monotonicMs } from '../../sys/clock.ts';
import { append } from '../../text/collections.ts';
import { inodesOf, listenedMarker, listenersOf, ownersOf } from './attribution.ts';
import { ClientCensus, readClients } from './clients.ts';
import { type Chain, forEachInode, type InodeVisitor, linkChains, sampleUnaccepted } from './compact/chains.ts';
import { NEW, PERSISTENT, STANDINGS } from './compact/row.ts';
import { lazySightings, namespacesOf, plainSightings } from './compact/sighting-list.ts';
import type { SocketTable } from './compact/socket-table.ts';
import { type DeadHolding, DeadSocketFinder, stillOpen } from './dead-sockets.ts';
import { DescriptorCensus } from './descriptor-census.ts';
import { type EachInode, OwnerIndex } from './owners.ts';
import type { Sighting } from './persistence.ts';
import { ProcessCache } from './process-cache.ts';
import { recheckSockets } from './recheck.ts';
import { type Snapshot, Snapshots } from './snapshots.ts';
import type { BlindSpots, Holder, Sample, Survey, SurveyNeeds } from './survey.ts';
import { tally } from './tally.ts';

const log = channel('reap.scan');
const MAX_SAMPLES = 60;

interface Attribution extends ReturnType<typeof tally> {
  portsByPid: Map<number, number[]>;
  listOf(chains?: Chain[]): Sighting[];
}

interface DeadSockets {
  /** By process. Absent if they were not asked for, or could not be searched. */
  holdings?: Map<string, DeadHolding>;
  failure?: string;
}

/** Reads the host, scan after scan. It decides nothing and touches nothing. */
export class Surveyor {
  readonly reader: SocketReader;
  readonly #snapshots: Snapshots;
  readonly #namespaces = new NamespaceCensus();
  readonly #owners: OwnerIndex;
  readonly #descriptors = new DescriptorCensus();
  readonly #deadSockets = new DeadSocketFinder();
  readonly #clients = new ClientCensus();
  readonly #processes = new ProcessCache();
  readonly #isLazy: boolean;
  #history = new Map<string, Sample[]>();
  #distrusted: ProcessIdentity[] = [];

  /** With `isLazy`, a survey's sockets can be read only until the next survey has ended. */
  constructor(source?: SourceName, isLazy = usesSmallHeap()) {
    this.#isLazy = isLazy;
    this.#owners = new OwnerIndex({ takesHeadStart: isLazy });
    this.reader = new SocketReader(source);
    this.#snapshots = new Snapshots(this.reader);
  }

  /** Rejects when the sockets cannot be read; what earlier scans saw is then kept. */
  async survey(needs: SurveyNeeds): Promise<Survey> {
    const atMs = monotonicMs();
    const phases = new Phases();
    const census = await this.#namespaces.take(atMs);
    const namespaces = needs.namespaces === 'all' ? census.namespaces : census.namespaces.slice(0, 1);
    phases.end('namespaces');
    const snapshot = await this.#snapshots.take(namespaces, needs.mayTakeTurns);
    const counts = countByStanding(snapshot.tables);
    phases.end('snapshot');
    const attribution = await this.#attribute(snapshot.tables, namespaces, needs, atMs);
    phases.end('owners');
    const crowded = needs.descriptors ? await this.#descriptors.take(needs.descriptors, atMs) : [];
    const dead = await this.#findDead(census.namespaces, needs);
    const { holders, undrained } = await this.#describe(attribution, crowded, dead, atMs);
    if (needs.clientsEvery) await this.#countClients(holders, needs.clientsEvery);
    const unowned = unownedSockets(attribution, holders);
    this.#remember(holders);
    phases.end('processes');
    invariant(() => holders.every(({ sockets }) => sockets.length <= counts.persistent), 'no socket is counted twice');

    const summary = `${counts.persistent} persistent, ${counts.new} new, ${counts.sending} half-closed and still sending`;
    phases.report(log, `CLOSE_WAIT sockets: ${summary}`, { event: 'scan', ...counts });
    const blind = this.#blindSpots(census.hidden, snapshot, dead, needs);
    return {
      atMs,
      source: this.reader.sourceName,
      namespaces: namespaces.length,
      counts,
      holders,
      unowned,
      undrained,
      blind,
    };
  }

  /** The holder as it is at this moment, taking nothing from a scan's memory. Undefined if it has exited. */
  async recheck(holder: Holder): Promise<Holder | undefined> {
    const held = await recheckSockets(this.#snapshots, holder);
    const dead = holder.dead && stillOpen(holder.dead);
    const now = {
      ...sample(holder.process.pid, held.sockets, monotonicMs()),
      dead: holder.now.dead,
      ...countDead(dead),
    };
    const [process] = await describeProcesses([holder.process]);
    const clients = process && holder.clients && (await readClients(process.pid));
    return process && { ...holder, ...held, process, dead, now, clients };
  }

  /** Makes the next scan look afresh, after a recheck has contradicted this one. */
  distrust(process: ProcessIdentity): void {
    this.#distrusted.push(process);
  }

  async #attribute(
    tables: SocketTable[],
    namespaces: NetworkNamespace[],
    needs: SurveyNeeds,
    atMs: number,
  ): Promise<Attribution> {
    const { ports, directions, smallestLimit } = needs;
    for (const process of this.#distrusted.splice(0)) {
      this.#owners.forget();
      this.#processes.forget(process);
    }
    const stuck = tables.filter(({ standings }) => standings[PERSISTENT] !== 0);
    const unaccepted = stuck.flatMap(sampleUnaccepted);
    const withQueues = directions ? stuck.map(({ namespace }) => namespace) : namespacesOf(unaccepted);
    const listeners = await this.#snapshots.listeners(ports?.length ? namespaces : withQueues);
    const onPorts = [...listeners.values()].flat().filter(({ localPort }) => ports?.includes(localPort));
    const shared = inodesOf([...onPorts, ...unaccepted.flatMap((sighting) => listenersOf(sighting, listeners))]);
    const sockets: EachInode = (visit) => forEachInode(stuck, PERSISTENT, visit);
    const upcoming = {
      count: countByStanding(tables).new,
      each: (visit: InodeVisitor) => forEachInode(tables, NEW, visit),
    };
    const owners = await this.#owners.resolve({ sockets, upcoming, shared, smallestLimit }, atMs);

    const portsByPid = new Map<number, number[]>();
    for (const listener of onPorts) {
      for (const owner of ownersOf(listener, owners)) append(portsByPid, owner.pid, listener.localPort);
    }
    const finish = directions ? listenedMarker(listeners) : undefined;
    const listOf = (chains: Chain[] = []) => (this.#isLazy ? lazySightings : plainSightings)({ chains, finish });
    const chains = stuck.flatMap((table) => linkChains(table, owners));
    return { ...tally(chains, listeners, owners), portsByPid, listOf };
  }

  async #countClients(holders: Holder[], leastChange: number): Promise<void> {
    this.#clients.keep(holders.map(({ process }) => process));
    for (const holder of holders) {
      const open = holder.now.descriptors?.open;
      if (open !== undefined) holder.clients = await this.#clients.take(holder.process, open, leastChange);
    }
  }

  async #findDead(namespaces: NetworkNamespace[], { deadSockets }: SurveyNeeds): Promise<DeadSockets> {
    if (!deadSockets) return {};
    try {
      const holdings = await this.#deadSockets.find(namespaces, deadSockets === 'eager');
      return { holdings, failure: this.#deadSockets.unasked };
    } catch (error) {
      return { failure: describeError(error) };
    }
  }

  /** Everybody of interest as a holder, and the queues' owners by name. */
  async #describe(attribution: Attribution, crowded: ProcessIdentity[], dead: DeadSockets, atMs: number) {
    const deadOwners = [...(dead.holdings?.values() ?? [])].map(({ owner }) => owner);
    const ofInterest = new Map([...attribution.holders, ...crowded, ...deadOwners].map((one) => [one.pid, one]));
    const queueOwners = attribution.queues.flatMap(({ owners }) => owners).filter(({ pid }) => !ofInterest.has(pid));
    const described = await this.#processes.describe([...ofInterest.values(), ...queueOwners], atMs);
    return {
      holders: described
        .filter(({ pid }) => ofInterest.has(pid))
        .map((one) => this.#holderOf(one, attribution, dead, atMs)),
      undrained: attribution.queues.map((queue) => ({
        ...queue,
        owners: described.filter(({ pid }) => queue.owners.some((owner) => owner.pid === pid)),
      })),
    };
  }

  #holderOf(
    process: ProcessInfo,
    { chainsByPid, portsByPid, listOf }: Attribution,
    dead: DeadSockets,
    atMs: number,
  ): Holder {
    const key = identityKey(process);
    const sockets = listOf(chainsByPid.get(process.pid));
    const holding = dead.holdings?.get(key);
    const now = { ...sample(process.pid, sockets, atMs), dead: dead.holdings && 0, ...countDead(holding) };
    const earlier = this.#history.get(key) ?? this.#descriptors.sampleBefore(process.pid);
    return { process, sockets, dead: holding, listeningPorts: portsByPid.get(process.pid) ?? [], now, earlier };
  }

  #remember(holders: Holder[]): void {
    this.#history = new Map(
      holders.map(({ process, earlier, now }) => [identityKey(process), [...earlier, now].slice(-MAX_SAMPLES)]),
    );
  }

  #blindSpots(hidden: number, { unread, mptcpFailure }: Snapshot, dead: DeadSockets, needs: SurveyNeeds): BlindSpots {
    const processes = Math.max(hidden, this.#owners.denied, dead.holdings ? this.#deadSockets.denied : 0);
    const host = needs.namespaces === 'all' ? obstacleToHost() : undefined;
    return { processes, namespaces: unread, deadSockets: dead.failure, mptcp: mptcpFailure, ...(host && { host }) };
  }
}

function countByStanding(tables: SocketTable[]): Survey['counts'] {
  const counts = { new: 0, sending: 0, persistent: 0 };
  for (const { standings } of tables) {
    for (const [at, standing] of STANDINGS.entries()) counts[standing] += standings[at] ?? 0;
  }
  return counts;
}

/** An owner that could not be described must not take its sockets out of sight. */
function unownedSockets({ chainsByPid, unowned, listOf }: Attribution, holders: Holder[]): Sighting[] {
  const described = new Set(holders.map(({ process }) => process.pid));
  const ofUndescribed = [...chainsByPid].flatMap(([pid, chains]) => (described.has(pid) ? [] : chains));
  return listOf([...new Set([...unowned, ...ofUndescribed])]);
}

function sample(pid: number, sockets: Sighting[], atMs: number): Omit<Sample, 'dead'> {
  return { atMs, persistent: sockets.length, descriptors: ifVisible(() => readDescriptorUse(pid)), stayingDead: 0 };
}

function countDead(holding: DeadHolding | undefined) {
  if (!holding) return {};
  return {
    dead: holding.sockets.size,
    stayingDead: [...holding.sockets.keys()].filter((inode) => !holding.fresh.has(inode)).length,
  };
}
