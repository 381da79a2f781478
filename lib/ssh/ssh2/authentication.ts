import type { AnyAuthMethod, Prompt } from 'ssh2';
import { loginRefused } from '../asking/refusals.ts';
import type { Attempt } from '../attempt.ts';
import type { LoginClock } from '../login-clock.ts';
import type { NotStarted } from '../transport.ts';
import type { Credential } from './keyring.ts';
import { type Offer, offersOf } from './offer.ts';

/** Chooses each next step of one login: keys, then what the server will ask, each once. */
export class Authentication {
  readonly #attempt: Attempt;
  readonly #clock: LoginClock;
  #offers: Offer[];
  readonly #allOffers: Offer[];
  readonly #asked = new Set<string>();
  #last: Offer | 'probe' | 'question' | undefined;
  /** What the server last said that it would take. */
  #methods: string[] | undefined;
  #isPartial = false;

  constructor(attempt: Attempt, credentials: Credential[], clock: LoginClock) {
    this.#attempt = attempt;
    this.#clock = clock;
    this.#allOffers = offersOf(credentials, attempt.login.settings);
    this.#offers = [...this.#allOffers];
  }

  /** Undefined when nothing is left to try. `mayAnswer` is false where the host's key has changed. */
  async next(methods: string[] | null, isPartial: boolean, mayAnswer: boolean): Promise<AnyAuthMethod | undefined> {
    const { user: username } = this.#attempt.login;
    const last = this.#last;
    if (isPartial) this.noteAccepted();
    // After an agent's key, ssh2 does not pass on what the server said; the method `none` makes it say it again.
    const isAfterKey = typeof last === 'object';
    this.#methods = isAfterKey ? undefined : (methods ?? undefined);
    if (isAfterKey ? last.hasSigned : last === 'question' && isPartial) {
      this.#isPartial = true;
      const used = this.#allOffers.filter(({ hasSigned }) => hasSigned).map(({ credential }) => credential);
      this.#offers = this.#allOffers.filter(({ credential }) => !used.includes(credential));
    }
    const takesKeys = this.#methods?.includes('publickey') ?? !(isAfterKey && last.hasSigned);
    const offer = takesKeys ? this.#offers.shift() : undefined;
    this.#last = offer ?? (this.#methods ? 'question' : 'probe');
    if (offer) return { type: 'agent', username, agent: offer };
    if (!this.#methods) return { type: 'none', username };
    return mayAnswer ? this.#question(this.#methods) : undefined;
  }

  /** The server has accepted the last step. */
  noteAccepted(): void {
    if (this.#last === 'question') this.#attempt.answerer?.noteAccepted();
  }

  refusal(): NotStarted {
    const { login, answerer } = this.#attempt;
    const wasAnswered = answerer?.wasAnswered === true;
    return loginRefused(login, { methods: this.#methods ?? ['publickey'], isPartial: this.#isPartial, wasAnswered });
  }

  async #question(methods: string[]): Promise<AnyAuthMethod | undefined> {
    const { answerer, login } = this.#attempt;
    const { settings, user: username, host } = login;
    if (!answerer) return undefined;
    const takes = (method: string, isAllowed: boolean) =>
      isAllowed && methods.includes(method) && !this.#asked.has(method) && this.#asked.add(method);
    const ask = (prompt: string) => this.#clock.whileAsking(answerer.answer(prompt));

    const mayConverse =
      settings.isOn('kbdinteractiveauthentication') && !settings.isChosen('challengeresponseauthentication');
    if (takes('keyboard-interactive', mayConverse)) {
      const prompt = async (
        _name: string,
        instructions: string,
        _: string,
        prompts: Prompt[],
        finish: (answers: string[]) => void,
      ) => {
        const answers: string[] = [];
        for (const one of prompts) {
          const answer = await ask(login.role === 'server' ? one.prompt : `${instructions} ${one.prompt}`.trim());
          if (answer === undefined) return;
          answers.push(answer);
        }
        finish(answers);
      };
      return { type: 'keyboard-interactive', username, prompt };
    }
    if (!takes('password', settings.isOn('passwordauthentication'))) return undefined;
    const password = await ask(`${username}@${host}'s password:`);
    return password === undefined ? undefined : { type: 'password', username, password };
  }
}
