import { describeError, Failure } from '../../diag/errors.ts';
import { keepSecret } from '../../diag/secrets.ts';
import { formatDuration } from '../../text/duration.ts';
import { shellQuote } from '../../text/shell-words.ts';
import type { StreamName } from '../results.ts';
import { Listener } from '../running/listener.ts';
import { Mark } from '../running/script.ts';
import type { Exit, RemoteCommand } from '../transport.ts';
import { askPerson, canAsk } from './person.ts';
import { expiredAtLogin, kindOfPrompt, type Prompt, promptAtEnd, unexpectedPrompt } from './prompts.ts';
import { HOW_TO_ASK } from './refusals.ts';
import { type Loan, SharedPassword } from './shared-password.ts';

/** How long a host may be silent: after a question, after what may be one, and else, as for a tap on a phone. */
const PATIENCE_MS = { question: 1500, doubtful: 10_000, silence: 120_000 };
/** Others wait no longer than this for the first host's verdict. PAM refuses a password within a few seconds. */
const TRIAL_MS = 10_000;

/** The command never started. */
export class SudoFailed extends Failure {
  /** Set where it was not sudo's doing, but the session's. */
  exit: Exit | undefined;
}

/**
 * Runs scripts through sudo. One mark tells that sudo is starting, and another that it has let us through.
 * The password goes only to a prompt between the two, and the command's stdin only after the second.
 */
export class Sudo {
  readonly #starting = new Mark();
  readonly #admitted = new Mark();
  readonly #password: SharedPassword;
  readonly #patienceMs: typeof PATIENCE_MS;
  readonly #atPrompt = new WeakSet<RemoteCommand>();

  constructor(stop: AbortSignal, { ask = () => askPassword(stop), patienceMs = PATIENCE_MS } = {}) {
    this.#patienceMs = patienceMs;
    this.#password = new SharedPassword({ ask, isSpent: (refusals) => refusals > 0, trialMs: TRIAL_MS });
  }

  /**
   * A script that runs `script` as root, with the same $0 and $1. SUDO_PROMPT stands in only for PAM's "Password:",
   * where -p would hide every question, a one-time code's too (passprompt_override in sudoers(5)).
   * sudo speaks English, and the script gets its locale back.
   */
  around(script: string): string {
    const restoreLocale = 'if [ "$LC_ALL" = C ]; then if [ "$2" ]; then LC_ALL=$2; else unset LC_ALL; fi; fi';
    // If we have given up and gone, the mark cannot be written, and nothing runs.
    const asRoot = `${restoreLocale}; unset SUDO_PROMPT; ${this.#admitted.printing} >&2 || exit; ${script}`;
    return [
      'set -- "$1" "$LC_ALL"; export LC_ALL=C SUDO_PROMPT="Password for sudo: "',
      `${this.#starting.printing} >&2; [ -t 1 ] || ${this.#starting.printing}`,
      `exec sudo -S -- /bin/sh -c ${shellQuote(asRoot)} "$0" "$@"`,
    ].join('; ');
  }

  /** Resolves once the script is running as root. Nothing that sudo says is passed on as output. */
  async admit(remote: RemoteCommand, talking: StreamName, host: string): Promise<void> {
    const listener = new Listener(remote[talking]);
    await Promise.all([this.#awaitStart(listener, remote), talking === 'stderr' && this.#watchStdout(remote)]);

    const first = await this.#hear(listener, this.#admitted, (prompt) => kindOfPrompt(prompt) === 'password');
    if (first === 'mark') return;
    if (typeof first === 'string') throw await endedWithout(first, listener.said, remote);
    if (kindOfPrompt(first.text) !== 'password') throw new SudoFailed(unexpectedPrompt('sudo', first.text));

    const loan = await this.#borrow(remote, host);
    try {
      listener.forget();
      remote.stdin.write(`${loan.password}\n`);
      await this.#awaitVerdict(listener, first, loan, remote);
    } finally {
      loan.settle('unknown');
    }
  }

  /** It is waiting for the password, so the command has not started. */
  isAtPrompt(remote: RemoteCommand): boolean {
    return this.#atPrompt.has(remote);
  }

  async #awaitStart(listener: Listener, remote: RemoteCommand): Promise<void> {
    const heard = await this.#hear(listener, this.#starting);
    if (heard === 'mark') return listener.forget();
    const expired = expiredAtLogin(listener.said);
    if (expired) throw new SudoFailed(expired);
    if (typeof heard === 'string') throw await endedWithout(heard, listener.said, remote);
    throw new SudoFailed(unexpectedPrompt('it', heard.text));
  }

  /** A login script may ask there too. What else it prints is output, as it is without sudo. */
  async #watchStdout({ stdout }: RemoteCommand): Promise<void> {
    const listener = new Listener(stdout);
    const heard = await this.#hear(listener, this.#starting);
    if (typeof heard === 'object') throw new SudoFailed(unexpectedPrompt('it', heard.text));
    if (heard === 'mark') listener.giveBack();
  }

  async #borrow(remote: RemoteCommand, host: string): Promise<Loan> {
    this.#atPrompt.add(remote);
    try {
      const loan = await this.#password.lendTo(host);
      this.#atPrompt.delete(remote);
      return loan;
    } catch (error) {
      throw new SudoFailed(describeError(error));
    }
  }

  async #awaitVerdict(listener: Listener, answered: Prompt, loan: Loan, remote: RemoteCommand): Promise<void> {
    const next = await this.#hear(listener, this.#admitted, (prompt) => prompt === answered.text);
    if (next === 'mark') return loan.settle('accepted');
    const hidden = (text: string) => (loan.password ? text.replaceAll(loan.password, '[secret]') : text);
    if (typeof next === 'string') {
      const failure = await endedWithout(next, hidden(listener.said), remote);
      // With passwd_tries=1 there is no second prompt, and sudoers may set the words of the refusal.
      const hasOtherCause =
        next === 'silence' || failure.exit || /sudoers|not allowed|expired|account/.test(listener.said);
      if (!hasOtherCause) loan.settle('refused');
      throw failure;
    }
    // Before it asks again, sudo complains.
    if (next.text === answered.text && /\p{L}.*[\r\n]/u.test(listener.said)) {
      loan.settle('refused');
      throw new SudoFailed('sudo refused the password');
    }
    if (kindOfPrompt(next.text) === 'password change') loan.settle('accepted');
    throw new SudoFailed(unexpectedPrompt('sudo', hidden(next.text)));
  }

  /** Listens until the mark, or until the host waits at a prompt. For a question that is expected, no pause is awaited. */
  async #hear(
    listener: Listener,
    mark: Mark,
    isExpected = (_prompt: string) => false,
  ): Promise<'mark' | 'silence' | 'end' | Prompt> {
    for (;;) {
      const prompt = promptAtEnd(listener.said);
      if (prompt?.isQuestion && isExpected(prompt.text)) return prompt;
      const patienceMs = this.#patienceMs[prompt ? (prompt.isQuestion ? 'question' : 'doubtful') : 'silence'];
      const heard = await listener.listen(mark, patienceMs);
      if (heard !== 'more') return heard === 'silence' && prompt ? prompt : heard;
    }
  }
}

async function askPassword(stop: AbortSignal): Promise<string> {
  if (!canAsk()) throw new Failure(`sudo wants a password; ${HOW_TO_ASK}`);
  const password = await askPerson('Password for sudo', stop);
  if (password === undefined) throw new Failure('sudo wants a password, and none was given');
  return keepSecret(password);
}

async function endedWithout(heard: 'silence' | 'end', said: string, remote: RemoteCommand): Promise<SudoFailed> {
  const lastLine = said
    .split(/[\r\n]+/)
    .findLast((line) => line.trim() !== '' && !/will be reported|been reported/.test(line));
  const words = lastLine?.replace(/ to execute .* as /, ' to run a shell as ').trim();
  if (heard === 'silence')
    return new SudoFailed(
      `sudo did not run it within ${formatDuration(PATIENCE_MS.silence)}${words ? `: ${words}` : ''}`,
    );
  const exit = await remote.exit;
  const failure = new SudoFailed(`sudo did not run it: ${words ?? `exit status ${exit.code}`}`);
  if (exit.code === undefined) failure.exit = exit;
  return failure;
}

/** sudoers has `requiretty`. */
export function wantsTerminal({ message }: SudoFailed): boolean {
  return /must have a tty/.test(message);
}
