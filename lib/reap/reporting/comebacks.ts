import { describeError, Failure } from '../../diag/errors.ts';
import { isInContainer } from '../../proc/containers/host.ts';
import type { ProcessInfo } from '../../proc/process-info.ts';
import type { ContainerState } from '../../service/engines/engine.ts';
import type { Limits, Unit } from '../../service/systemd/systemctl.ts';
import { hasSystemd, readUnitStates, stateOf, type UnitState } from '../../service/systemd/unit-state.ts';
import { remembered } from '../../text/remembered.ts';
import { findReasonToWait, labelOfUnit } from '../acting/supervisors/unit.ts';
import { describeComeback, describeContainerComeback } from '../deciding/comeback.ts';
import { serviceUnitOf } from '../deciding/service.ts';
import { type Ownership, readOwnership } from '../reading/ownership.ts';
import type { Rule } from '../rule.ts';

export interface Prospect {
  rule: Rule;
  process: ProcessInfo;
}

/** For each process, what would bring its service back after the rule's action. Each manager is asked once. It never rejects. */
export async function foreseeComebacks(prospects: Prospect[], limits: Limits): Promise<string[]> {
  const ownerships: Ownership[] = [];
  for (const { rule, process } of prospects) {
    const isLeftAlone = rule.action === 'restart-unit' && !serviceUnitOf(process);
    ownerships.push(isLeftAlone ? {} : await readOwnership(process).catch(() => ({})));
  }
  const managers = new Managers(
    ownerships.flatMap(({ unit }) => unit ?? []),
    limits,
  );
  return Promise.all(prospects.map((prospect, at) => foresee(prospect, ownerships[at] ?? {}, managers)));
}

async function foresee(
  { rule, process }: Prospect,
  { unit, container }: Ownership,
  managers: Managers,
): Promise<string> {
  try {
    const state = unit && (await managers.stateOf(unit));
    if (unit && state && (unit.onlyIfMainPid ?? state.mainPid) === state.mainPid) {
      const reason = await managers.reasonToWait(unit, state, rule);
      return reason ? `it would be left alone for now: ${reason}` : describeComeback(rule, process, state);
    }
    const found = container && (await managers.inspect(container));
    return found
      ? describeContainerComeback(rule, container.engine.name, found)
      : describeComeback(rule, process, undefined);
  } catch (error) {
    return `it is not known whether ${unit ? labelOfUnit(unit) : 'its container'} would come back: ${describeError(error)}`;
  }
}

/** Remembers the answers, since a server's workers all raise the same questions. */
class Managers {
  readonly #units: Unit[];
  readonly #limits: Limits;
  readonly #statesByUid = new Map<number | undefined, Promise<Map<string, UnitState>>>();
  readonly #reasons = new Map<string, Promise<string | undefined>>();
  readonly #containers = new Map<string, Promise<ContainerState | undefined>>();

  constructor(units: Unit[], limits: Limits) {
    this.#units = units;
    this.#limits = limits;
  }

  async stateOf(unit: Unit): Promise<UnitState> {
    if (!hasSystemd()) throw new Failure('systemd cannot be reached from here');
    const uid = unit.user?.uid;
    const names = () => [...new Set(this.#units.filter(({ user }) => user?.uid === uid).map(({ name }) => name))];
    return stateOf(
      unit.name,
      await remembered(this.#statesByUid, uid, () => readUnitStates(unit, names(), this.#limits)),
    );
  }

  reasonToWait(unit: Unit, state: UnitState, rule: Rule): Promise<string | undefined> {
    const key = `${rule.name} ${labelOfUnit(unit)}`;
    return remembered(this.#reasons, key, () => findReasonToWait(unit, state, rule, this.#limits));
  }

  inspect({ id, engine }: NonNullable<Ownership['container']>): Promise<ContainerState | undefined> {
    if (isInContainer()) throw new Failure(`${engine.name} cannot be reached from here`);
    return remembered(this.#containers, id, () => engine.inspect(id, this.#limits));
  }
}
