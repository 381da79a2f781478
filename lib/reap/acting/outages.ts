import { channel } from '../../diag/log/channel.ts';
import { listSome } from '../../text/printable.ts';
import type { ServiceFate } from '../incidents/record.ts';
import { serviceFateOf } from '../reporting/fate.ts';
import type { Recovery } from './recovery.ts';

const log = channel('reap.act');
const RECHECK_MS = 10_000;

export interface Outage {
  /** As metrics name the service. */
  service: string;
  fate: ServiceFate;
}

/** What actions left down, or may have, until each is seen to be back. */
export class Outages {
  readonly #open = new Map<string, Outage & { recovery: Recovery }>();
  #checkedMs = 0;
  #checking: Promise<void> | undefined;

  get all(): Outage[] {
    return [...this.#open.values()];
  }

  /** The units among them. */
  get names(): Set<string> {
    return new Set(this.all.flatMap(({ fate }) => fate.units));
  }

  note(outage: Outage, recovery: Recovery): void {
    const parts = partsOf(outage.fate);
    // A later outage of the same things takes the earlier one's place, so a loop of them does not pile up.
    if (parts.length > 0) this.#open.set(`${outage.service}: ${parts}`, { ...outage, recovery });
    else this.#checkedMs = 0;
  }

  /** Starts a look at them, if one is due. */
  recheck(nowMs: number): void {
    if (this.#open.size === 0 || this.#checking || nowMs - this.#checkedMs < RECHECK_MS) return;
    this.#checkedMs = nowMs;
    this.#checking = this.#dropEnded().finally(() => {
      this.#checking = undefined;
    });
  }

  async idle(): Promise<void> {
    await this.#checking;
  }

  async #dropEnded(): Promise<void> {
    for (const [key, outage] of [...this.#open]) {
      const result = await outage.recovery.recheck().catch(() => undefined);
      if (!result) continue;
      const earlier = outage.fate;
      outage.fate = serviceFateOf(result);
      if (partsOf(outage.fate).length > 0) continue;
      if (this.#open.get(key) === outage) this.#open.delete(key);
      if (result.kind === 'back') announceReturn(outage.service, earlier);
    }
  }
}

function announceReturn(service: string, fate: ServiceFate): void {
  for (const unit of fate.units) log.notice(`${unit} is running again`, { event: 'unit-up', unit });
  log.notice(`${service} is back: ${listSome(partsOf(fate), 5)}`, { event: 'service-up', service, ports: fate.ports });
}

function partsOf({ ports, units, containers }: ServiceFate): string[] {
  return [...ports.map((port) => `${typeof port === 'number' ? 'port' : 'socket'} ${port}`), ...units, ...containers];
}
