import { keepSecret } from '../../diag/secrets.ts';
import { quoted } from '../../text/printable.ts';
import { remembered } from '../../text/remembered.ts';
import type { Login } from '../login.ts';
import { NotStarted } from '../transport.ts';
import { askPerson, canAsk } from './person.ts';
import { kindOfPrompt, promptAtEnd, unexpectedPrompt } from './prompts.ts';
import { loginRefused, settingAgainstAsking } from './refusals.ts';
import { type Loan, SharedPassword, type Verdict } from './shared-password.ts';

/** While no server has accepted it. One may just lack the account. */
const MAX_PASSWORD_REFUSALS = 3;
/** A server that takes longer to judge the password holds up the others no more. */
const TRIAL_MS = 15_000;
/** The client's own, for the method `password`. Any other comes from the server. */
const OWN_PROMPT = /^\S+@\S+'s password:/;
const ASKS_FOR_PASSPHRASE = /^Enter passphrase for /;

/** Answers the questions of one login. */
export interface Answerer {
  /** Rejects if there is no answer, which ends the login. */
  answer(prompt: string): Promise<string>;
  /** It gave a password or a code, and that has not been accepted. */
  readonly wasAnswered: boolean;
  /** Call when the server has accepted the answers. A login does not show that, since a key may have followed them. */
  noteAccepted(): void;
  /** Call when the login has ended, either way. */
  settle(): void;
}

/** Who answers a login's questions: the person for a gateway, and the one password for servers. */
export class Asking {
  readonly #password: SharedPassword | undefined;
  readonly #passphrases = new Map<string, Promise<string | undefined>>();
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

  /** For OpenSSH with a key that the keychain may not know. The person is asked once for all servers. */
  withPassphrases(login: Login, others: Answerer | undefined): Answerer | undefined {
    if (login.role !== 'server' || login.settings.isOn('batchmode') || !canAsk()) return others;
    const answer = async (prompt: string) => {
      if (ASKS_FOR_PASSPHRASE.test(prompt))
        return (await remembered(this.#passphrases, prompt, () => askPerson(prompt, this.#stop))) ?? '';
      if (others) return others.answer(prompt);
      throw loginRefused(login, { methods: ['password'], isPartial: false, wasAnswered: false });
    };
    return {
      answer,
      get wasAnswered() {
        return others?.wasAnswered === true;
      },
      noteAccepted: () => others?.noteAccepted(),
      settle: () => others?.settle(),
    };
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
    noteAccepted() {},
    settle() {},
  };
  return answerer;
}

function withPassword(login: Login, password: SharedPassword): Answerer {
  let lending: Promise<Loan> | undefined;
  let answered = '';
  const judge = (verdict: Verdict) => void lending?.then((loan) => loan.settle(verdict)).catch(() => {});
  const answerer = {
    wasAnswered: false,
    async answer(said: string) {
      // OpenSSH puts the login in front, and PAM its messages.
      const prompt = (promptAtEnd(said)?.text ?? said).replace(/^\(\S+@\S+\) /, '');
      const kind = kindOfPrompt(prompt);
      // One way to give a password has failed, and the client has gone on to the other.
      if (kind === 'password' && answerer.wasAnswered && [answered, prompt].some((one) => OWN_PROMPT.test(one)))
        throw loginRefused(login, { methods: [], isPartial: false, wasAnswered: true });
      if (kind !== 'password' || lending) {
        // Only who has given the right password is asked to change it. A second question may follow a wrong one too.
        judge(kind === 'password change' ? 'accepted' : 'unknown');
        throw new NotStarted('unreachable', unexpectedPrompt('it', prompt));
      }
      answered = prompt;
      lending = password.lendTo(login.hop.label);
      const loan = await lending;
      answerer.wasAnswered = true;
      return loan.password;
    },
    noteAccepted() {
      answerer.wasAnswered = false;
      judge('accepted');
    },
    settle: () => judge(answerer.wasAnswered ? 'refused' : 'unknown'),
  };
  return answerer;
}
