import { basename } from 'node:path';
import type { SocketReader } from '../../net/socket-reader.ts';
import { readCommandLines } from '../../proc/cmdline.ts';
import { isForeign, NamespaceCensus, type NetworkNamespace, namespaceOf, ownNamespace } from '../../proc/namespaces.ts';
import type { ProcessInfo } from '../../proc/process-info.ts';
import { ifVisible, readProcLink } from '../../proc/procfs.ts';
import { identityKey, type ProcessStat } from '../../proc/stat.ts';
import { monotonicMs } from '../../sys/clock.ts';
import { findMissing, findOwed, isEphemeral, looksFixed, type Offered } from '../deciding/ports.ts';
import type { Facts } from '../deciding/recovery.ts';
import { type PortRange, readEphemeralRange, readListening } from './listening.ts';
import { inCgroup, listProcesses, type PlacedProcess, withDescendants } from './process-tree.ts';

/** How to tell the processes of the target's unit, container or pod. */
export interface Boundary {
  includes(cgroups: string): boolean;
  /** The host's port for each port that a container publishes. */
  publishedPorts?: Map<number, number>;
}

export interface OfferNow {
  owed: Offered[];
  /** The target's ports that are not back, and need not be. */
  excused: Offered[];
  servedByOthers: Offered[];
  newcomer: Facts['newcomer'];
}

interface Noted {
  sockets: Offered[];
  namespace: NetworkNamespace;
  range: PortRange;
  /** Everybody who ran then, by pid. */
  processes: Map<number, string>;
  descendantPids: Set<number>;
  cgroups: string | undefined;
}

/** The listening sockets of a service, noted before an action so that they can be looked for afterwards. */
export class Offer {
  readonly #reader: SocketReader;
  readonly #target: ProcessInfo;
  readonly #boundary: Boundary | undefined;
  readonly #noted: Noted;

  private constructor(reader: SocketReader, target: ProcessInfo, boundary: Boundary | undefined, noted: Noted) {
    this.#reader = reader;
    this.#target = target;
    this.#boundary = boundary;
    this.#noted = noted;
  }

  /** Without a boundary, the service is the target and its descendants. `inodes` are the target's sockets, if known. */
  static async note(reader: SocketReader, target: ProcessInfo, boundary?: Boundary, inodes?: number[]): Promise<Offer> {
    const processes = await listProcesses();
    const family = withDescendants(processes, [target.pid]);
    const members = boundary ? inCgroup(processes, boundary.includes) : family;
    const memberPids = new Set([target.pid, ...members.map(({ pid }) => pid)]);
    const namespace = namespaceOf(target.pid);
    const range = readEphemeralRange(namespace);
    // A master or a socket unit may share the target's socket, and keep it open where its children would not do.
    const pids = [...new Set(family.length > 1 ? [...memberPids, target.parentPid, 1] : memberPids)];
    const listening = await readListening(reader, [namespace], pids, inodes && new Map([[target.pid, inodes]]));
    const sockets = listening
      .filter(({ holderPids }) => holderPids.some((pid) => memberPids.has(pid)))
      .map((socket): Offered => {
        const isTargets = socket.holderPids.includes(target.pid);
        const publishedAs = boundary?.publishedPorts?.get(socket.port ?? 0);
        // Other programs' Unix sockets, such as that of an ssh they ran, come and go.
        const isService = isTargets || socket.port !== undefined;
        const isFixed = publishedAs !== undefined || (isService && looksFixed(socket, range, target.commandLine));
        return { ...socket, isTargets, publishedAs, isFixed, isEphemeral: isEphemeral(socket, range) };
      });
    return new Offer(reader, target, boundary, {
      sockets,
      namespace,
      range,
      processes: new Map(processes.map((one) => [one.pid, identityKey(one)])),
      cgroups: processes.find(({ pid }) => pid === target.pid)?.cgroups,
      descendantPids: new Set(family.map(({ pid }) => pid).filter((pid) => pid !== target.pid)),
    });
  }

  /** Those that must come back. */
  get fixed(): Offered[] {
    return this.#noted.sockets.filter(({ isFixed }) => isFixed);
  }

  async look(): Promise<OfferNow> {
    const { sockets: offered, range } = this.#noted;
    if (this.fixed.length === 0 && !this.#boundary)
      return { owed: [], excused: [], servedByOthers: [], newcomer: 'none' };
    const processes = await listProcesses();
    const survivorPids = new Set(processes.filter((one) => !this.isNew(one)).map(({ pid }) => pid));
    const members = this.#membersAmong(processes);
    const newcomers = members.filter((one) => this.isNew(one));
    const namespaces = await this.#namespacesOf(members);
    // Only new processes are walked: who holds the old sockets is known.
    const newPids = newcomers.map(({ pid }) => pid);
    const sockets = await readListening(this.#reader, namespaces, newPids);
    const now = { sockets, range, orphanedInodes: this.#findOrphaned(survivorPids, sockets) };
    const missing = findMissing(offered, now);
    const owed = findOwed(offered, now);
    const hasSuccessor = await this.#hasSuccessorAmong(newcomers);
    return {
      owed,
      excused: missing.filter((one) => one.isTargets && one.port !== undefined && !owed.includes(one)),
      servedByOthers: offered.filter((one) => !one.isTargets && !missing.includes(one)),
      newcomer: hasSuccessor ? 'successor' : newcomers.length > 0 ? 'other' : 'none',
    };
  }

  #membersAmong(processes: PlacedProcess[]): ProcessStat[] {
    if (this.#boundary) return inCgroup(processes, this.#boundary.includes);
    // Whatever started the target would start its successor in the same place.
    const neighbours = processes.filter((one) => this.isNew(one) && one.cgroups === this.#noted.cgroups);
    return neighbours.filter((one) => this.#runsTargetsProgram(one));
  }

  async #hasSuccessorAmong(newcomers: ProcessStat[]): Promise<boolean> {
    const pids = newcomers.filter((one) => this.#runsTargetsProgram(one)).map(({ pid }) => pid);
    if (this.#boundary || pids.length === 0) return pids.length > 0;
    // In a login session, another java or python may be anything.
    return [...(await readCommandLines(pids)).values()].includes(this.#target.commandLine ?? '');
  }

  async #namespacesOf(members: ProcessStat[]): Promise<NetworkNamespace[]> {
    const { namespace } = this.#noted;
    if (!isForeign(namespace)) return [ownNamespace()];
    const ofMembers = members.map(({ pid }) => namespaceOf(pid)).filter(isForeign);
    if (this.#boundary) return ofMembers;
    // The target may have been our way into its namespace.
    const { namespaces } = await new NamespaceCensus().take(monotonicMs());
    return [...ofMembers, ...namespaces.filter(({ inode }) => inode === namespace.inode)];
  }

  #findOrphaned(survivorPids: Set<number>, sockets: { inode: number; holderPids: number[] }[]): Set<number> {
    if (survivorPids.has(this.#target.pid)) return new Set();
    const takenOver = new Set(sockets.filter(({ holderPids }) => holderPids.length > 0).map(({ inode }) => inode));
    const orphaned = this.#noted.sockets.filter(({ isTargets, inode, holderPids }) => {
      const survivors = holderPids.filter((pid) => survivorPids.has(pid));
      const areChildren = survivors.length > 0 && survivors.every((pid) => this.#noted.descendantPids.has(pid));
      return isTargets && areChildren && !takenOver.has(inode);
    });
    return new Set(orphaned.map(({ inode }) => inode));
  }

  /** Whether it has started since the sockets were noted. */
  isNew(process: ProcessStat): boolean {
    return this.#noted.processes.get(process.pid) !== identityKey(process);
  }

  #runsTargetsProgram({ pid, name }: ProcessStat): boolean {
    const executable = ifVisible(() => readProcLink(`${pid}/exe`));
    return (
      name === this.#target.name ||
      (executable !== undefined && basename(executable) === basename(this.#target.executable ?? ''))
    );
  }
}
