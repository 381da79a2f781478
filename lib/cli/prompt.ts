import { createInterface } from 'node:readline';
import { Writable } from 'node:stream';
import { UsageError } from '../diag/errors.ts';

/** Asks on stderr and reads stdin, a line for each question, from a terminal or a pipe. Close it when done. */
export class Prompter {
  #isMuted = false;
  readonly #echo = new Writable({
    write: (chunk, _, done) => {
      if (!this.#isMuted) process.stderr.write(chunk);
      done();
    },
  });
  readonly #reader = createInterface({
    input: process.stdin,
    output: this.#echo,
    terminal: process.stdin.isTTY === true,
    historySize: 0,
  });
  readonly #lines = this.#reader.on('SIGINT', () => this.close())[Symbol.asyncIterator]();

  async ask(question: string, { secret = false } = {}): Promise<string> {
    if (this.#reader.terminal) {
      this.#reader.setPrompt(`${question}: `);
      this.#reader.prompt();
    }
    this.#isMuted = secret;
    const { value, done } = await this.#lines.next();
    this.#isMuted = false;
    if (secret && this.#reader.terminal) process.stderr.write('\n');
    if (done) throw new UsageError(`no answer to "${question}"; type it, or give it as a line on stdin`);
    return value;
  }

  close(): void {
    this.#reader.close();
  }
}

/** Undefined without a terminal. */
export async function askSecret(question: string): Promise<string | undefined> {
  if (!process.stdin.isTTY) return undefined;
  const prompter = new Prompter();
  return prompter.ask(question, { secret: true }).finally(() => prompter.close());
}
