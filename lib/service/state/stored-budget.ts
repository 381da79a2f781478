import { describeError, Failure } from '../../diag/errors.ts';
import { channel } from '../../diag/log/channel.ts';
import { readProcFile } from '../../proc/procfs.ts';
import { monotonicMs } from '../../sys/clock.ts';
import { isLate } from '../../sys/deadline.ts';
import { Budget, type BudgetPolicy, type Refusal, type Spend } from './budget.ts';
import type { StateFolder } from './state-folder.ts';

const log = channel('service.budget');
const FILE = 'budget.json';
const VERSION = 1;

/** Both clocks are kept: the monotonic one cannot step, but only means something within its boot. */
interface StoredSpend {
  target: string;
  writer: string;
  bootId: string;
  atMs: number;
  wallMs: number;
  keepMs: number;
}

/** A budget that survives a restart, and that daemons on one folder share. Without a usable folder it warns, and holds for this run. */
export class StoredBudget extends Budget {
  readonly #folder: StateFolder | undefined;
  readonly #writer = crypto.randomUUID();
  /** The spends of other runs. */
  #inherited = new Set<Spend>();

  constructor(folder: StateFolder | undefined) {
    super();
    this.#folder = folder;
  }

  /** Takes in what other runs spent, and proves that the folder can be written. */
  load(): Promise<void> {
    return this.#merge();
  }

  save(): Promise<void> {
    return this.#merge();
  }

  /** Stores spends that are about to be used. If another daemon has meanwhile left no room, they are refunded instead. */
  async claim(spends: Spend[], policy: BudgetPolicy): Promise<Refusal | undefined> {
    let refusal: Refusal | undefined;
    let isAwaited = true;
    await this.#merge(() => {
      // After a late answer the action has gone ahead, and must count.
      if (!isAwaited) return;
      refusal = spends.map((spend) => this.#refusalByOthers(spend, policy)).find(Boolean);
      if (refusal) for (const spend of spends) this.refund(spend);
    });
    isAwaited = false;
    return refusal;
  }

  /** Our own later spends were allowed with this one in view, so they have no say. */
  #refusalByOthers(spend: Spend, policy: BudgetPolicy): Refusal | undefined {
    const rest = new Budget();
    rest.spends = this.spends.filter((one) => one !== spend && (this.#inherited.has(one) || one.atMs <= spend.atMs));
    return rest.refusal(spend.target, policy, spend.atMs);
  }

  async #merge(beforeWriting?: () => void): Promise<void> {
    const folder = this.#folder;
    try {
      await folder?.update(FILE, async (text, setAside) => {
        const stored = await readLive(text, `${folder.path}/${FILE}`, setAside);
        const others = stored.filter(({ writer }) => writer !== this.#writer);
        const ours = this.#ownSpends();
        this.#inherited = new Set(others.map(inherit));
        this.spends = [...ours, ...this.#inherited];
        beforeWriting?.();
        const spends = [...others, ...this.#ownSpends().map((spend) => this.#stored(spend))];
        return `${JSON.stringify({ version: VERSION, spends })}\n`;
      });
    } catch (error) {
      const loss = isLate(error)
        ? 'going on, and the budget will be stored when the disk answers'
        : 'going on, but the budget will not survive a restart (see --state-dir)';
      log.warning(`${describeError(error)}; ${loss}`, { event: 'state-failed' });
    }
  }

  #ownSpends(): Spend[] {
    return this.spends.filter((spend) => !this.#inherited.has(spend));
  }

  #stored(spend: Spend): StoredSpend {
    const wallMs = Math.round(Date.now() - (monotonicMs() - spend.atMs));
    return { ...spend, writer: this.#writer, bootId: bootId(), wallMs };
  }
}

function inherit(stored: StoredSpend): Spend {
  return { target: stored.target, atMs: monotonicMs() - ageMs(stored), keepMs: stored.keepMs };
}

async function readLive(
  text: string | undefined,
  path: string,
  setAside: (newName: string) => Promise<void>,
): Promise<StoredSpend[]> {
  if (text === undefined) return [];
  const spends = parseBudget(text, path);
  if (spends) return spends.filter((spend) => ageMs(spend) < spend.keepMs);
  await setAside(`${FILE}.damaged`);
  log.warning(`${path} is damaged; it is now ${FILE}.damaged, and budgets start afresh`);
  return [];
}

function parseBudget(text: string, path: string): StoredSpend[] | undefined {
  let file: { version?: number; spends?: Partial<StoredSpend>[] } | null;
  try {
    file = JSON.parse(text);
  } catch {
    return undefined;
  }
  if ((file?.version ?? 0) > VERSION) throw new Failure(`${path} is from a newer release and is left as it is`);
  const isWhole = (spend?: Partial<StoredSpend>): spend is StoredSpend =>
    typeof spend?.target === 'string' && [spend.atMs, spend.wallMs, spend.keepMs].every(Number.isFinite);
  return Array.isArray(file?.spends) && file.spends.every(isWhole) ? file.spends : undefined;
}

function ageMs(spend: StoredSpend): number {
  if (spend.bootId === bootId()) return monotonicMs() - spend.atMs;
  // It happened before this boot, whatever the wall clock has done since.
  return Math.max(Date.now() - spend.wallMs, monotonicMs());
}

let knownBootId: string | undefined;

function bootId(): string {
  knownBootId ??= readProcFile('sys/kernel/random/boot_id').trim();
  return knownBootId;
}
