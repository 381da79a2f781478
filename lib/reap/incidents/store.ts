import { describeError, Failure } from '../../diag/errors.ts';
import { channel } from '../../diag/log/channel.ts';
import { redact } from '../../diag/secrets.ts';
import type { StateFolder } from '../../service/state/state-folder.ts';
import { isLate } from '../../sys/deadline.ts';
import type { Case } from '../acting/case.ts';
import { gatherEvidence } from './evidence.ts';
import { INCIDENT_VERSION, type Incident, type Outcome, type Step } from './record.ts';

const log = channel('reap.incident');
const FOLDER = 'incidents';
/** Refused orders are kept apart, so that a flood of them cannot push real evidence out. */
const REFUSED_FOLDER = 'refused-orders';
const MAX_REFUSED_BYTES = 1 << 20;
/** Even a small file takes a block. */
const BLOCK_BYTES = 4096;
const LATE_SAVE_DELAYS_MS = [2000, 5000, 15_000, 60_000, 300_000];
export const DEFAULT_INCIDENT_BYTES = 16 << 20;

export interface OpenIncident {
  /** Undefined if the record could not be written. */
  readonly id: string | undefined;
  add(step: Omit<Step, 'time'>): void;
  close(outcome: Outcome): Promise<void>;
}

/** A file for each incident, replaced whole at each step. Writing never fails the caller. */
export class IncidentStore {
  maxBytes = DEFAULT_INCIDENT_BYTES;
  readonly #folder: StateFolder | undefined;

  constructor(folder: StateFolder | undefined) {
    this.#folder = folder;
  }

  /** Resolves once the evidence is on disk, or writing it has failed. */
  async open(accused: Case, renewedId?: string): Promise<OpenIncident> {
    if (!this.#folder) return { id: undefined, add() {}, async close() {} };
    const incident = await gatherEvidence(accused);
    incident.id = renewedId ?? incident.id;
    let isStored = await this.#save(FOLDER, incident);
    const save = async () => {
      isStored = (await this.#save(FOLDER, incident, isStored)) || isStored;
    };
    return {
      get id() {
        return isStored ? incident.id : undefined;
      },
      add: (step) => {
        incident.steps.push({ time: new Date().toISOString(), ...step });
        void save();
      },
      close: async (outcome) => {
        incident.outcome = { time: new Date().toISOString(), ...outcome };
        if (!(await this.#save(FOLDER, incident, isStored))) this.#saveLater(incident, LATE_SAVE_DELAYS_MS);
        else isStored = true;
        await this.#prune(FOLDER, this.maxBytes, incident.id);
      },
    };
  }

  async recordRefusal(incident: Incident): Promise<void> {
    if (await this.#save(REFUSED_FOLDER, incident)) await this.#prune(REFUSED_FOLDER, MAX_REFUSED_BYTES, incident.id);
  }

  /** Each record, or why it cannot be read, in order of time. */
  async readAll(): Promise<{ id: string; record: Incident | Failure }[]> {
    const found: { id: string; record: Incident | Failure }[] = [];
    for (const folder of [FOLDER, REFUSED_FOLDER]) {
      for (const { name } of (await this.#folder?.list(folder)) ?? []) {
        const text = name.endsWith('.json') ? await this.#folder?.read(`${folder}/${name}`) : undefined;
        if (text !== undefined) found.push({ id: name.slice(0, -'.json'.length), record: parseIncident(text) });
      }
    }
    const timeOf = ({ record }: (typeof found)[number]) => (record instanceof Failure ? '' : record.time);
    return found.sort((a, b) => timeOf(a).localeCompare(timeOf(b)));
  }

  async #save(folder: string, incident: Incident, warn = true): Promise<boolean> {
    try {
      await this.#folder?.write(`${folder}/${incident.id}.json`, `${redact(JSON.stringify(incident, null, 1))}\n`);
      return this.#folder !== undefined;
    } catch (error) {
      const next = isLate(error)
        ? 'going on, and it will be written when the disk answers'
        : 'going on without this record';
      if (warn) log.warning(`${describeError(error)}; ${next}`, { event: 'state-failed' });
      return isLate(error);
    }
  }

  /** A disk that was full for a while must not leave the record unfinished for good. */
  #saveLater(incident: Incident, [delayMs, ...rest]: number[]): void {
    if (delayMs === undefined) return;
    setTimeout(
      async () => (await this.#save(FOLDER, incident, false)) || this.#saveLater(incident, rest),
      delayMs,
    ).unref();
  }

  async #prune(folder: string, maxBytes: number, keptId: string): Promise<void> {
    try {
      const files = (await this.#folder?.list(folder)) ?? [];
      let total = files.reduce((sum, { bytes }) => sum + Math.max(bytes, BLOCK_BYTES), 0);
      for (const { name, bytes } of files) {
        if (total <= maxBytes) return;
        if (name.startsWith(keptId) || !/^\d{8}-\d{6}-/.test(name)) continue;
        await this.#folder?.remove(`${folder}/${name}`);
        total -= Math.max(bytes, BLOCK_BYTES);
      }
    } catch (error) {
      log.debug(`old records were not removed: ${describeError(error)}`);
    }
  }
}

function parseIncident(text: string): Incident | Failure {
  try {
    const incident: Incident = JSON.parse(text);
    if (incident.version > INCIDENT_VERSION) return new Failure('it is from a newer release; upgrade to read it');
    const isWhole =
      typeof incident.time === 'string' &&
      incident.host &&
      [incident.steps, incident.sockets.peers].every(Array.isArray);
    if (isWhole) return incident;
  } catch {
    // Reported just below.
  }
  return new Failure('it is damaged');
}
