import { keepSecret } from '../../diag/secrets.ts';
import { quoted } from '../../text/printable.ts';
import type { Login } from '../login.ts';
import { NotStarted } from '../transport.ts';
import { askPerson, canAsk } from './person.ts';
import { loginRefused, settingAgainstAsking } from './refusals.ts';
import { type Loan, SharedPassword } from './shared-password.ts';

/** While no server has accepted it. One may just lack the account. */
const MAX_PASSWORD_REFUSALS = 3;
/** A server that takes longer to judge the password holds up the others no more. */
const TRIAL_MS = 15_000;

/** Answers the questions of one login. */
export interface Answerer {
  /** Rejects if there is no answer, which ends the login. */
  answer(prompt: string): Promise<string>;
  readonly wasAnswered: boolean;
  /** Call when the login has ended, either way. */
  settle(isLoggedIn: boolean): void;
}

/** Who answers a login's questions: the person for a gateway, and the one password for servers. */
export class Asking {
  readonly #password: SharedPassword | undefined;
  readonly #stop: AbortSignal;

  constructor(password: string | undefined, stop: AbortSignal) {
    this.#stop = stop;
    if (password === undefined) return;
    this.#password = new SharedPassword({
      ask: async () => keepSecret(password),
      isSpent: (refusals, wasEverAccepted) => !wasEverAccepted && refusals >= MAX_PASSWORD_REFUSALS,
      trialMs: TRIAL_MS,
    });
  }

  answererFor(login: Login): Answerer | undefined {
    if (settingAgainstAsking(login)) return undefined;
    if (login.role === 'server') return this.#password && withPassword(login, this.#password);
    return canAsk() ? withPerson(login, this.#stop) : undefined;
  }
}

function withPerson({ role, hop }: Login, stop: AbortSignal): Answerer {
  const answerer = {
    wasAnswered: false,
    async answer(prompt: string) {
      const text = await askPerson(`The ${role} ${hop.label} asks: ${prompt}`, stop);
      if (text === undefined)
        throw new NotStarted('unreachable', `it asked ${quoted(prompt.trim())}, and got no answer`);
      // OpenSSH also asks so for a key's passphrase, and whether to trust a host.
      if (!/^Enter passphrase|yes\/no/.test(prompt)) answerer.wasAnswered = true;
      return text;
    },
    settle() {},
  };
  return answerer;
}

function withPassword(login: Login, password: SharedPassword): Answerer {
  let lending: Promise<Loan> | undefined;
  const answerer = {
    wasAnswered: false,
    async answer(prompt: string) {
      if (!/password/i.test(prompt) || /passphrase|one.time|new password/i.test(prompt))
        throw new NotStarted('unreachable', `it asks ${quoted(prompt.trim())}, which is not for a password`);
      if (lending) throw loginRefused(login, { methods: [], isPartial: false, wasAnswered: true });
      lending = password.lendTo(login.hop.label);
      const loan = await lending;
      answerer.wasAnswered = true;
      return loan.password;
    },
    settle(isLoggedIn: boolean) {
      const failure = answerer.wasAnswered ? 'refused' : 'unknown';
      lending?.then((loan) => loan.settle(isLoggedIn ? 'accepted' : failure)).catch(() => {});
    },
  };
  return answerer;
}
