import { hostname } from 'node:os';
import { describeError } from '../../diag/errors.ts';
import { channel } from '../../diag/log/channel.ts';
import { identityKey } from '../../proc/stat.ts';
import { monotonicMs } from '../../sys/clock.ts';
import { quoted } from '../../text/printable.ts';
import { type Case, type Dismissal, fieldsOf } from '../acting/case.ts';
import { protectionOf } from '../deciding/protection.ts';
import { labelOf } from '../deciding/service.ts';
import { blankIncident } from '../incidents/evidence.ts';
import { readKinship } from '../reading/kinship.ts';
import type { Reaper } from '../reaper.ts';
import type { RedisEndpoint } from './endpoint.ts';
import { describeOrder, type Order, parseOrder, resolveOrder } from './order.ts';

const log = channel('reap.redis');
const MAX_WAITING_ORDERS = 32;

/** Takes kill orders from Redis, and puts each through the same gate as a scan's findings. */
export class RemoteControl {
  /** Undefined when no Redis is configured. */
  isConnected: boolean | undefined;
  readonly #reaper: Reaper;
  #subscription: { endpoints: string; stop: AbortController; ended: Promise<void> } | undefined;
  #queue: Promise<void> = Promise.resolve();
  #waiting = 0;
  #dropped = 0;

  constructor(reaper: Reaper) {
    this.#reaper = reaper;
  }

  /** Returns without waiting for a connection. The same endpoints again change nothing. */
  async listenTo(endpoints: RedisEndpoint[]): Promise<void> {
    if (JSON.stringify(endpoints) === this.#subscription?.endpoints) return;
    await this.stop();
    this.isConnected = endpoints.length > 0 ? false : undefined;
    if (endpoints.length === 0) return;
    const { subscribe } = await import('./subscription.ts');
    const stop = new AbortController();
    const events = {
      onMessage: (message: string) => this.#receive(message, stop.signal),
      onConnected: (isConnected: boolean) => {
        this.isConnected = isConnected;
      },
    };
    this.#subscription = {
      endpoints: JSON.stringify(endpoints),
      stop,
      ended: subscribe(endpoints, events, stop.signal),
    };
  }

  async stop(): Promise<void> {
    this.#subscription?.stop.abort();
    await Promise.all([this.#subscription?.ended, this.#queue]);
    this.#subscription = undefined;
  }

  #receive(message: string, stop: AbortSignal): void {
    const order = parseOrder(message);
    if (!order) {
      log.warning(`ignored ${quoted(message)}: an order is NAME HOST PORT`, { event: 'order-malformed' });
    } else if (order.host.toLowerCase() !== hostname().toLowerCase()) {
      log.info(`ignored an order for ${order.host}: this host is ${hostname()}`, { event: 'order-elsewhere' });
    } else if (this.#waiting >= MAX_WAITING_ORDERS) {
      this.#dropped++;
    } else {
      this.#waiting++;
      this.#queue = this.#queue.then(async () => {
        if (!stop.aborted) await this.#obey(order).catch((error) => this.#refuse(order, describeError(error)));
        if (--this.#waiting > 0 || this.#dropped === 0) return;
        log.error(`dropped ${this.#dropped} orders that came faster than they could be checked`, {
          event: 'order-refused',
        });
        this.#dropped = 0;
      });
    }
  }

  async #obey(order: Order): Promise<void> {
    const accused = await this.#caseFor(order);
    if ('dismissed' in accused) return this.#refuse(order, accused.dismissed);
    const round = this.#reaper.round(monotonicMs());
    const restraint = this.#reaper.enforcer.restraint(accused, round);
    if (restraint) {
      const fields = { restraint: restraint.kind, ...fieldsOf(accused) };
      return this.#refuse(order, `${labelOf(accused.process)} is left alone: ${restraint.reason}`, fields);
    }
    void this.#reaper.enforcer.start(accused, round);
  }

  async #caseFor(order: Order, earlier?: Case): Promise<Case | Dismissal> {
    const { settings, surveyor } = this.#reaper;
    const found = await resolveOrder(order, settings.rules, surveyor.reader);
    if ('dismissed' in found) return found;
    const accused: Case = { ...found, confirm: () => this.#caseFor(order, accused) };
    if (!earlier) return accused;
    if (identityKey(found.process) !== identityKey(earlier.process))
      return { dismissed: `another process now listens on port ${order.port}` };
    if (found.rule.action !== earlier.rule.action || settings.dryRun) return { dismissed: 'its rule has changed' };
    const protection = protectionOf(found.process, found.rule, readKinship(found.process));
    return protection ? { dismissed: protection } : accused;
  }

  async #refuse(order: Order, detail: string, fields = {}): Promise<void> {
    const incident = blankIncident('order', `${describeOrder(order)} was refused: ${detail}`);
    incident.outcome = { time: incident.time, result: 'refused', detail };
    await this.#reaper.incidents.recordRefusal(incident);
    log.warning(incident.reason, { event: 'order-refused', ...fields });
  }
}
