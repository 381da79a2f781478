import { posix } from 'node:path';
import { describeError, Failure } from '../../diag/errors.ts';
import { splitEntrance } from '../../proc/mounts/entrance.ts';
import type { Mount } from '../../proc/mounts/mountinfo.ts';
import type { BudgetPolicy } from '../../service/state/budget.ts';
import type { StoredBudget } from '../../service/state/stored-budget.ts';
import { findBoundServices, mountUnitName } from '../../service/systemd/mount-units.ts';
import { isJobConflict, queueJob } from '../../service/systemd/systemctl.ts';
import { monotonicMs } from '../../sys/clock.ts';
import type { Slots } from '../../sys/slots.ts';
import { listSome } from '../../text/printable.ts';
import { MountChecker } from '../checker.ts';
import type { MountDefinition } from '../reading/definitions.ts';
import { isOfType, isPartOf, MountTable } from '../reading/mount-table.ts';
import { isExcluded } from '../reading/targets.ts';
import type { CheckSettings } from '../settings.ts';
import { findLeftBehind } from './left-behind.ts';
import { chooseRecipe, type Recipe } from './recipe.ts';
import { QUERY_DEADLINE_MS, readRecipeFacts } from './recipe-facts.ts';
import { mountBy, type RemountOptions, replaceMount, tryMounting } from './remount.ts';
import type { Replacement } from './swap.ts';
import type { Vetting } from './vetting.ts';

const MAX_NAMED = 20;
const WORKING = ['ok', 'slow', 'full'];

export interface HealSettings {
  dryRun: boolean;
  timeoutMs: number;
  budget: BudgetPolicy;
}

export type HealOutcome = 'remounted' | 'dry-run' | 'refused' | 'budget-spent' | 'failed';
/** Undefined where there is nothing to say, and the next check may try again. */
export type HealResult = [outcome: HealOutcome, detail: string] | undefined;

/** What all cures share. */
export interface CureContext {
  budget: StoredBudget;
  vetting: Vetting;
  /** Paths that checks should leave alone for the moment. */
  busy: Set<string>;
  /** One mount is replaced at a time, with its bind mounts. */
  turns: Slots;
  stop: AbortSignal;
}

/** Ends a cure that has changed nothing. */
class Refused extends Error {}

/** One attempt on one stale mount. */
export class Cure {
  readonly #context: CureContext;
  readonly #check: CheckSettings;
  readonly #heal: HealSettings;
  readonly #checker = new MountChecker();

  constructor(context: CureContext, check: CheckSettings, heal: HealSettings) {
    this.#context = context;
    // No check waits for a cure's probes, so on a slow host they get as long as its other steps.
    this.#check = { ...check, timeoutMs: Math.max(check.timeoutMs, heal.timeoutMs), fstab: undefined, write: false };
    this.#heal = heal;
  }

  /** It never rejects. */
  async run(path: string): Promise<HealResult> {
    try {
      return this.#context.stop.aborted ? undefined : await this.#attempt(path);
    } catch (error) {
      if (this.#context.stop.aborted) return undefined;
      return error instanceof Refused ? ['refused', error.message] : ['failed', describeError(error)];
    } finally {
      await this.#checker.close();
    }
  }

  async #attempt(path: string): Promise<HealResult> {
    const mount = this.#findMount(path);
    const recipe = await this.#findRecipe(mount);
    if (recipe.way === 'none') throw new Refused(recipe.refusal);
    if (this.#heal.dryRun) return ['dry-run', `it would be remounted through ${recipe.route}`];
    const refusal = this.#context.budget.refusal(mount.path, this.#heal.budget, monotonicMs());
    if (refusal) return refusal.kind === 'cool-down' ? undefined : ['budget-spent', refusal.reason];
    if (recipe.way !== 'bind') await this.#tryOut(recipe.definition);

    return this.#context.turns.run(async (): Promise<HealResult> => {
      // Two named paths may be on one mount, and a bind mount is cured with what it is bound from.
      if (!isStillThere(mount)) return undefined;
      const remarks = await this.#replace(mount, await this.#replacementBy(recipe, mount));
      remarks.push(...(await this.#cureBindMounts(mount)), ...(await this.#nameHolders(mount)));
      const summary = `through ${recipe.route}; processes that had it open must open it again`;
      return ['remounted', [summary, ...remarks].join('. ')];
    });
  }

  #findMount(path: string): Mount {
    if (splitEntrance(path).pid !== undefined)
      throw new Refused('it is in another mount namespace; once the export is right, restart what holds it');
    const mount = MountTable.read().at(posix.resolve(path));
    if (!mount || !isOfType(mount.fstype, this.#check.types))
      throw new Refused('it is reached through a link; watch its mount point');
    return mount;
  }

  async #findRecipe({ path }: Mount): Promise<Recipe> {
    const table = MountTable.read();
    return chooseRecipe(await readRecipeFacts(table.at(path) as Mount, table, this.#context.stop));
  }

  async #tryOut(definition: MountDefinition): Promise<void> {
    const likeness = await tryMounting(definition, this.#options(), this.#context.stop).catch((error) => {
      throw new Refused(`it could not be mounted again: ${describeError(error)}`);
    });
    const objection = await this.#context.vetting.vet(definition.path, definition.source, likeness);
    if (objection) throw new Refused(objection);
  }

  async #replacementBy(recipe: Recipe, { flags }: Mount): Promise<Replacement | undefined> {
    if (recipe.way === 'none') throw new Refused(recipe.refusal);
    if (recipe.way === 'uncover') return undefined;
    if (recipe.way === 'mount') return mountBy(recipe.definition);
    const statuses = await this.#probe(recipe.origins);
    const from = recipe.origins.find((origin) => WORKING.includes(statuses.get(origin) ?? ''));
    if (from) return { kind: 'bind', from, flags };
    const [first = ''] = recipe.origins;
    throw new Refused(`it is a bind mount of ${first}, which is ${statuses.get(first)}`);
  }

  /** Gives what is left for the operator to do. */
  async #replace(mount: Mount, replacement: Replacement | undefined): Promise<string[]> {
    const { path } = mount;
    const services = await findBoundServices(mountUnitName(path), {
      deadlineMs: QUERY_DEADLINE_MS,
      signal: this.#context.stop,
    });
    this.#context.busy.add(path);
    try {
      await this.#spendIfStillStale(mount);
      await replaceMount(mount, replacement, this.#options());
      const after = await this.#statusOf(path);
      const remarks = await restartAll(services);
      if (!WORKING.includes(after)) throw new Failure(`after the remount it is ${after}`);
      return remarks;
    } finally {
      this.#context.busy.delete(path);
    }
  }

  async #spendIfStillStale(mount: Mount): Promise<void> {
    const { budget, stop } = this.#context;
    const spend = budget.spend(mount.path, this.#heal.budget, monotonicMs());
    const refusal = await budget.claim([spend], this.#heal.budget);
    if (refusal) throw new Refused(refusal.reason);
    // The last thing before the swap: a mount that has hung meanwhile may hold unflushed writes.
    const status = await this.#statusOf(mount.path);
    const isSameMount = isStillThere(mount);
    if (status === 'stale' && isSameMount && !stop.aborted) return;
    budget.refund(spend);
    await budget.save();
    throw new Refused(isSameMount ? `asked again, the mount point is ${status}` : 'it has been replaced meanwhile');
  }

  /** They show the old mount's folders, whatever is mounted in its place. */
  async #cureBindMounts(old: Mount): Promise<string[]> {
    const parts = MountTable.read().visible((other) => other.path !== old.path && isPartOf(other, old));
    const statuses = await this.#probe(parts.map(({ path }) => path));
    const [cured, left, remarks]: [string[], string[], string[]] = [[], [], []];
    for (const part of parts.filter(({ path }) => !WORKING.includes(statuses.get(path) ?? ''))) {
      try {
        // One may have propagated from another.
        if (!isStillThere(part)) continue;
        if (isExcluded(this.#check, part.path, part.source)) throw new Refused('it is excluded');
        const recipe = await this.#findRecipe(part);
        if (recipe.way === 'mount') throw new Refused('it is a mount in its own right');
        remarks.push(...(await this.#replace(part, await this.#replacementBy(recipe, part))));
        cured.push(part.path);
      } catch (error) {
        left.push(`${part.path} (${describeError(error)})`);
      }
    }
    return [...listed('Its bind mounts were renewed', cured), ...listed('These are left stale', left), ...remarks];
  }

  async #nameHolders(old: Mount): Promise<string[]> {
    const holders = await findLeftBehind(old, this.#checker, this.#check, this.#context.stop).catch(() => []);
    return listed('These still hold the stale mount, and need a restart', holders);
  }

  async #statusOf(path: string): Promise<string> {
    return (await this.#probe([path])).get(path) ?? 'of unknown health';
  }

  async #probe(paths: string[]): Promise<Map<string, string>> {
    if (paths.length === 0) return new Map();
    try {
      const { mounts } = await this.#checker.check(
        { ...this.#check, paths },
        { stop: this.#context.stop, isBrief: true },
      );
      return new Map(mounts.map(({ path, status }) => [path, status]));
    } catch (error) {
      return new Map(paths.map((path) => [path, `of unknown health (${describeError(error)})`]));
    }
  }

  #options(): RemountOptions {
    const runtimeFolder = this.#checker.prober.folder;
    if (!runtimeFolder) throw new Failure('there is no folder for a trial mount');
    return { runtimeFolder, deadlineMs: this.#heal.timeoutMs };
  }
}

function isStillThere({ path, id, device }: Mount): boolean {
  const now = MountTable.read().at(path);
  return now?.id === id && now.device === device;
}

/**
 * `BindsTo=` says that a service lives and dies with its mount (systemd.unit(5)), but systemd has not seen this one go.
 * One that is stopped, or that somebody is stopping, stays so.
 */
async function restartAll(services: string[]): Promise<string[]> {
  const failed: string[] = [];
  for (const name of services) {
    await queueJob('try-restart', { name }, { deadlineMs: QUERY_DEADLINE_MS }).catch((error) => {
      if (!isJobConflict(error)) failed.push(name);
    });
  }
  return listed('These are bound to it, and could not be restarted', failed);
}

function listed(heading: string, items: string[]): string[] {
  return items.length > 0 ? [`${heading}: ${listSome(items, MAX_NAMED)}`] : [];
}
