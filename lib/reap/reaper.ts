import { channel } from '../diag/log/channel.ts';
import { StateFolder } from '../service/state/state-folder.ts';
import { StoredBudget } from '../service/state/stored-budget.ts';
import type { Case, Dismissal } from './acting/case.ts';
import { Enforcer, type Round } from './acting/enforcer.ts';
import { type Assessment, Assessor } from './deciding/assessor.ts';
import type { Offence } from './deciding/finding.ts';
import { needsOf, sharedNeedsOf } from './deciding/needs.ts';
import { protectionOf } from './deciding/protection.ts';
import type { Restraint } from './deciding/restraint.ts';
import { labelOf } from './deciding/service.ts';
import type { Verdict } from './deciding/verdict.ts';
import { IncidentStore } from './incidents/store.ts';
import { readKinship } from './reading/kinship.ts';
import { askPs, askPsForEach } from './reading/ps-selection.ts';
import { SharedLimits } from './reading/shared-limits.ts';
import type { Holder, Survey } from './reading/survey.ts';
import { Surveyor } from './reading/surveyor.ts';
import { Reporter } from './reporting/reporter.ts';
import type { Rule } from './rule.ts';
import { DEFAULT_SETTINGS, type ReaperSettings } from './settings.ts';

const log = channel('reap');

export interface ScanResult {
  survey: Survey;
  /** For each process, the verdict that matters most, and why it was not acted on. */
  assessments: (Assessment & { restraint?: Restraint })[];
}

/** Reads, decides and acts, once for each call of `scan`. */
export class Reaper {
  readonly surveyor: Surveyor;
  readonly enforcer: Enforcer;
  readonly incidents: IncidentStore;
  readonly #budget: StoredBudget;
  readonly #assessor = new Assessor();
  readonly #sharedLimits = new SharedLimits();
  readonly #reporter = new Reporter();
  #settings: ReaperSettings;
  #round: Round | undefined;

  private constructor(settings: ReaperSettings) {
    const folder = settings.stateDir === undefined ? undefined : new StateFolder(settings.stateDir);
    this.#settings = settings;
    this.#budget = new StoredBudget(folder);
    this.surveyor = new Surveyor(settings.source);
    this.incidents = new IncidentStore(folder);
    this.enforcer = new Enforcer(this.#budget, this.incidents, this.surveyor.reader);
  }

  static async create(settings: Partial<ReaperSettings> & Pick<ReaperSettings, 'rules'>): Promise<Reaper> {
    const reaper = new Reaper({ ...DEFAULT_SETTINGS, ...settings });
    await reaper.reconfigure(reaper.#settings);
    return reaper;
  }

  get settings(): ReaperSettings {
    return this.#settings;
  }

  /** The source and the state folder stay as they were created. */
  async reconfigure(settings: ReaperSettings): Promise<void> {
    // A run that cannot act leaves the disk alone.
    if (!settings.dryRun && settings.rules.some(({ action }) => action !== 'report')) await this.#budget.load();
    this.#settings = settings;
    this.incidents.maxBytes = settings.maxIncidentBytes;
  }

  /** Actions start here and finish in the background. Rejects if the sockets cannot be read. */
  async scan(): Promise<ScanResult> {
    const { rules, namespaces } = this.#settings;
    const shared = await this.#sharedLimits.read(sharedNeedsOf(rules));
    const survey = await this.surveyor.survey({ ...needsOf(rules, namespaces, shared), mayTakeTurns: true });
    const selections = await askPsForEach(rules, survey.holders);
    const verdicts = this.#assessor.assess(rules, survey.holders, shared, selections);
    this.#round = undefined;
    this.enforcer.observe(survey);
    // In case the cap stops the rest: the worst first, and a master before its workers.
    const countOf = ([foremost]: Assessment[]) => foremost?.verdict.counted.length ?? 0;
    const startOf = ([foremost]: Assessment[]) => foremost?.holder.process.startTicks ?? 0;
    verdicts.sort((a, b) => countOf(b) - countOf(a) || startOf(a) - startOf(b));
    const assessments = verdicts.flatMap((ofHolder) => {
      for (const one of ofHolder) if (one.verdict.kind !== 'offends') this.#reporter.cleared(one, survey.atMs);
      const [foremost] = ofHolder;
      return foremost ? [{ ...foremost, restraint: this.#enforce(foremost, survey.atMs) }] : [];
    });
    this.#reporter.gaps(survey, rules, this.#sharedLimits.failure);
    await this.#reporter.tellDryRuns();
    return { survey, assessments };
  }

  /** The round of the latest scan, whose cap also covers what is ordered before the next. */
  round(atMs: number): Round {
    const { maxActionsPerScan, dryRun } = this.#settings;
    this.#round ??= { atMs, started: 0, maxActions: maxActionsPerScan, dryRun };
    return Object.assign(this.#round, { atMs, dryRun });
  }

  async stop(): Promise<void> {
    await Promise.all([this.enforcer.stop(), this.#reporter.stop()]);
  }

  #enforce({ holder, rule, verdict }: Assessment, atMs: number): Restraint | undefined {
    if (verdict.kind !== 'offends') return undefined;
    const accused = this.#caseOf(rule, holder, verdict);
    const round = this.round(atMs);
    const restraint = this.enforcer.restraint(accused, round);
    if (restraint) {
      this.#reporter.restrained(accused, holder, restraint, atMs);
    } else {
      log.debug(`${labelOf(holder.process)} taken by rule ${rule.name}: ${verdict.reason}`, { event: 'taken' });
      void this.enforcer.start(accused, round).then(() => this.surveyor.distrust(holder.process));
    }
    return restraint;
  }

  #caseOf(rule: Rule, holder: Holder, offence: Verdict & Offence): Case {
    const confirm = async (): Promise<Case | Dismissal> => {
      // A reload while the hook ran may have changed the rule, or taken it away.
      const current = this.#settings.rules.find(({ name }) => name === rule.name);
      if (current?.action !== rule.action || this.#settings.dryRun) return { dismissed: 'its rule has changed' };
      const fresh = await this.surveyor.recheck(holder);
      if (!fresh) return { dismissed: 'it has exited' };
      const isShared = offence.trigger === 'inotify' || offence.trigger === 'file-table';
      const sharedNeeds = sharedNeedsOf(this.#settings.rules);
      const shared = isShared ? await this.#sharedLimits.read(sharedNeeds, { isFresh: true }) : undefined;
      const verdict = this.#assessor.reassess(current, fresh, shared, await askPs(current));
      if (verdict.kind !== 'offends' || verdict.reportOnly)
        return { dismissed: `it no longer offends: ${verdict.reason}` };
      const protection = protectionOf(fresh.process, current, readKinship(fresh.process));
      return protection ? { dismissed: protection } : this.#caseOf(current, fresh, verdict);
    };
    const { process, listeners, walk, dead, now, earlier } = holder;
    const firstWithSockets = earlier.find(({ persistent }) => persistent > 0) ?? now;
    const held = { sockets: offence.counted, listeners, deadInodes: dead && [...dead.sockets.keys()] };
    const grownBy = now.persistent + (holder.arriving ?? 0) - firstWithSockets.persistent;
    const inodesByFd = walk?.owners.inodesByFd;
    return { rule, process, offence, ...held, deadSockets: now.dead, grownBy, inodesByFd, confirm };
  }
}
