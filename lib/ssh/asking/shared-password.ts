import { Failure } from '../../diag/errors.ts';
import { pause } from '../../sys/clock.ts';
import { listSome } from '../../text/printable.ts';

export type Verdict = 'accepted' | 'refused' | 'unknown';

export interface Loan {
  password: string;
  /** Must be called, since others may be waiting to hear. Only the first call counts. */
  settle(verdict: Verdict): void;
}

export interface PasswordRules {
  /** Asks the person. Rejects if there is no answer. */
  ask(): Promise<string>;
  /** Whether so many refusals end its use. */
  isSpent(refusals: number, wasEverAccepted: boolean): boolean;
  /** How long the others wait for one host's verdict. */
  trialMs: number;
}

/** One password for many hosts. Until one has accepted it they try it in turn, so that a typo locks no account. */
export class SharedPassword {
  readonly #rules: PasswordRules;
  readonly #refusedBy: string[] = [];
  #password: Promise<string> | undefined;
  #trial: Promise<void> | undefined;
  #wasAccepted = false;

  constructor(rules: PasswordRules) {
    this.#rules = rules;
  }

  /** Rejects if there is no password, or it has been refused too often. */
  async lendTo(host: string): Promise<Loan> {
    this.#password ??= this.#rules.ask();
    const password = await this.#password;
    while (this.#trial) await this.#trial;
    if (this.#rules.isSpent(this.#refusedBy.length, this.#wasAccepted))
      throw new Failure(`the password was not tried, since ${listSome(this.#refusedBy, 3)} refused it`);

    let endTrial: (() => void) | undefined;
    if (!this.#wasAccepted) {
      const ended = new AbortController();
      endTrial = () => ended.abort();
      this.#trial = pause(this.#rules.trialMs, ended.signal).then(() => {
        this.#trial = undefined;
      });
    }
    let isSettled = false;
    const settle = (verdict: Verdict) => {
      if (isSettled) return;
      isSettled = true;
      if (verdict === 'accepted') this.#wasAccepted = true;
      if (verdict === 'refused') this.#refusedBy.push(host);
      endTrial?.();
    };
    return { password, settle };
  }
}
