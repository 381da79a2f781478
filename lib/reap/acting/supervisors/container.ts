import { containerIdIn } from '../../../proc/containers/cgroup.ts';
import { isForeign, namespaceOf } from '../../../proc/namespaces.ts';
import type { ProcessInfo } from '../../../proc/process-info.ts';
import { isAlive, readStat } from '../../../proc/stat.ts';
import type { ContainerState, Engine } from '../../../service/engines/engine.ts';
import type { Limits } from '../../../service/systemd/systemctl.ts';
import { NO_REVIVING } from '../../deciding/comeback.ts';
import { RESPAWN_MS, type Remedy, type SupervisorBefore, type SupervisorState } from '../../deciding/recovery.ts';
import { listProcesses } from '../../reading/process-tree.ts';
import type { Rule } from '../../rule.ts';
import { STOPPED_BY_OTHERS, type Supervisor, startedTogether } from './supervisor.ts';

/** A stop that began longer ago than this has ended, or was a signal that the program took for something else. */
const LONGEST_STOP_MS = 600_000;
/** Podman says `stopped` until its clean-up has run, which is also what applies the restart policy. */
const CHANGING = ['restarting', 'stopping', 'stopped', 'removing', 'initialized'];

/** A container of Docker's or Podman's. */
export class ContainerSupervisor implements Supervisor {
  readonly kind = 'container';
  readonly name: string;
  readonly before: SupervisorBefore;
  readonly publishedPorts: Map<number, number>;
  reasonToWait: string | undefined;
  readonly #engine: Engine;
  readonly #noted: ContainerState;
  readonly #notedWallMs = Date.now();
  /** Its own, or that of a new container that has taken its name. */
  #id: string;
  #wasRestartedByUs = false;
  #hasRestartedJoiners = false;
  /** The containers that have joined its network. A restart makes a new one, and leaves them cut off in the old. */
  #joiners: ContainerState[] = [];

  private constructor(engine: Engine, state: ContainerState, target: ProcessInfo, rule: Rule) {
    this.#engine = engine;
    this.#noted = state;
    this.#id = state.id;
    this.name = labelOfContainer(state.name);
    this.publishedPorts = state.publishedPorts;
    const main = readStat(state.mainPid);
    const handsOff = state.orchestrator && `it is left to ${state.orchestrator}`;
    this.before = {
      isJob: false,
      objection: handsOff ?? (rule.revive === false ? NO_REVIVING : undefined),
      launchedTarget: !main || startedTogether(main, target),
      respawnMs: RESPAWN_MS,
    };
  }

  static async note(engine: Engine, state: ContainerState, target: ProcessInfo, rule: Rule, limits: Limits) {
    const supervisor = new ContainerSupervisor(engine, state, target, rule);
    const sinceMs = Math.max(Date.parse(state.startedAt) || 0, Date.now() - LONGEST_STOP_MS);
    if (await isStoppedByOthers(engine, state, sinceMs, limits)) {
      supervisor.reasonToWait = `${supervisor.name} is already being stopped, and ${engine.name} has a deadline for that`;
    }
    supervisor.#joiners = state.joinsNetwork ? [] : await findJoiners(engine, state, limits);
    return supervisor;
  }

  readonly includes = (cgroups: string) => containerIdIn(cgroups) === this.#id;

  async look(limits: Limits): Promise<SupervisorState> {
    const { id, name, startedAt, orchestrator } = this.#noted;
    const now = (await this.#engine.inspect(id, limits)) ?? (await this.#engine.inspect(name, limits));
    this.#id = now?.id ?? id;
    const phase = this.#phaseOf(now);
    const hasRestarted = phase === 'running' && now?.startedAt !== startedAt;
    const state = { phase, status: now?.status ?? 'deleted', hasRestarted };
    if (now && hasRestarted) return { ...state, dependents: await this.#findCutOff(now, limits) };
    if (orchestrator && phase !== 'running') return { ...state, leftToOthers: `is left to ${orchestrator}` };
    // Our own restart looks like anybody's stop.
    const isStopped =
      !this.#wasRestartedByUs &&
      (await isStoppedByOthers(this.#engine, now ?? { id, status: 'deleted' }, this.#notedWallMs, limits));
    return isStopped ? { ...state, leftToOthers: STOPPED_BY_OTHERS } : state;
  }

  async apply(remedy: Remedy, { dependents }: SupervisorState, limits: Limits): Promise<void> {
    if (remedy === 'start') return this.#engine.start(this.#id, limits);
    if (remedy === 'restart') {
      this.#wasRestartedByUs = true;
      return this.#engine.restart(this.#id, limits);
    }
    this.#hasRestartedJoiners = true;
    const cutOff = this.#joiners.filter(({ name }) => dependents?.down.includes(labelOfContainer(name)));
    // One that fails must not keep the others down. The next look finds it.
    await Promise.allSettled(cutOff.map(({ id }) => this.#engine.restart(id, limits)));
  }

  async #findCutOff({ mainPid }: ContainerState, limits: Limits): Promise<SupervisorState['dependents']> {
    const down: string[] = [];
    for (const { id, name } of this.#joiners) {
      const joiner = await this.#engine.inspect(id, limits);
      const runs = joiner?.status === 'running' && isAlive(joiner.mainPid);
      if (runs && namespaceOf(joiner.mainPid).inode === namespaceOf(mainPid).inode) continue;
      const isGivenUp = !runs && (await this.#engine.wasAskedToStop(id, this.#notedWallMs, limits));
      if (!isGivenUp || this.#hasRestartedJoiners) down.push(labelOfContainer(name));
    }
    return { down, areChanging: false };
  }

  #phaseOf(now: ContainerState | undefined): SupervisorState['phase'] {
    if (!now) return 'gone';
    if (now.status === 'running' || now.status === 'paused') return isAlive(now.mainPid) ? 'running' : 'changing';
    // A new container of that name is its maker's to start, and one with --rm is about to go.
    const isInOtherHands = now.id !== this.#noted.id || now.isRemovedOnExit;
    return CHANGING.includes(now.status) || isInOtherHands ? 'changing' : 'stopped';
  }
}

async function isStoppedByOthers(
  engine: Engine,
  { id, status }: Pick<ContainerState, 'id' | 'status'>,
  sinceWallMs: number,
  limits: Limits,
): Promise<boolean> {
  if (status === 'stopping') return true;
  return status === 'running' && engine.showsStopping ? false : engine.wasAskedToStop(id, sinceWallMs, limits);
}

function labelOfContainer(name: string): string {
  return `container ${name}`;
}

async function findJoiners(engine: Engine, owner: ContainerState, limits: Limits): Promise<ContainerState[]> {
  const network = namespaceOf(owner.mainPid);
  const processes = isForeign(network) ? await listProcesses() : [];
  const neighbours = processes.filter(
    ({ pid, cgroups }) => containerIdIn(cgroups) && namespaceOf(pid).inode === network.inode,
  );
  const ids = new Set(
    neighbours.flatMap(({ cgroups }) => containerIdIn(cgroups) ?? []).filter((id) => id !== owner.id),
  );
  const states = await Promise.all([...ids].map((id) => engine.inspect(id, limits)));
  return states.flatMap((state) => (state?.joinsNetwork && !state.orchestrator ? state : []));
}
