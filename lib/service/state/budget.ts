import { precondition } from '../../diag/contracts.ts';
import { formatDuration } from '../../text/duration.ts';
import { plural } from '../../text/printable.ts';

export interface BudgetPolicy {
  /** The least time between two rounds of action on one target. */
  cooldownMs: number;
  /** The most actions on one target within the window. */
  actions: number;
  windowMs: number;
}

/** One action taken. Times are on the monotonic clock. */
export interface Spend {
  target: string;
  atMs: number;
  /** How long it can matter. */
  keepMs: number;
}

export interface Refusal {
  kind: 'cool-down' | 'budget-spent';
  reason: string;
}

/** Stops loops of killing or remounting. Actions that share `nowMs` are one round, with no cool-down between them. */
export class Budget {
  spends: Spend[] = [];

  refusal(target: string, policy: BudgetPolicy, nowMs: number): Refusal | undefined {
    precondition(policy.actions >= 1, 'a budget allows at least one action');
    const agesMs = this.spends.filter((spend) => spend.target === target).map((spend) => nowMs - spend.atMs);
    const inWindow = agesMs.filter((ageMs) => ageMs < policy.windowMs);
    if (inWindow.length >= policy.actions) {
      const budget = `${plural(policy.actions, 'action')} in ${formatDuration(policy.windowMs)}`;
      return { kind: 'budget-spent', reason: `its budget of ${budget} is spent` };
    }
    // Another daemon's action may have begun after `nowMs`.
    if (agesMs.some((ageMs) => ageMs !== 0 && Math.abs(ageMs) < policy.cooldownMs)) {
      return {
        kind: 'cool-down',
        reason: `the last action on it was less than ${formatDuration(policy.cooldownMs)} ago`,
      };
    }
    return undefined;
  }

  spend(target: string, policy: BudgetPolicy, nowMs: number): Spend {
    const spend = { target, atMs: nowMs, keepMs: Math.max(policy.windowMs, policy.cooldownMs) };
    this.spends = [...this.spends.filter(({ atMs, keepMs }) => nowMs - atMs < keepMs), spend];
    return spend;
  }

  /** For an action that was planned and then not taken. */
  refund(spend: Spend): void {
    this.spends = this.spends.filter((other) => other !== spend);
  }
}
