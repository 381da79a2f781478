import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { createServer, type Server, type Socket } from 'node:net';
import { helperPath } from '../../sys/package.ts';
import { shellQuote } from '../../text/shell-words.ts';
import type { ScratchFolder } from '../scratch-folder.ts';

type Handler = (socket: Socket, words: string[]) => void;

/** Lets an OpenSSH of ours reach back into this process, over a socket in our private folder. */
export class Relay {
  readonly #scratch: ScratchFolder;
  readonly #handlers = new Map<string, Handler>();
  #listening: Promise<{ server: Server; path: string }> | undefined;

  constructor(scratch: ScratchFolder) {
    this.#scratch = scratch;
  }

  /** A command whose stdin and stdout are the handler's socket. */
  async commandFor(handler: Handler): Promise<string[]> {
    this.#listening ??= this.#listen();
    const name = crypto.randomUUID();
    this.#handlers.set(name, handler);
    return [process.execPath, helperPath('relay'), (await this.#listening).path, name];
  }

  /** Variables that make ssh put its questions to `answer`. No answer is ever in a file, argv or the environment. */
  async askpassFor(
    answer: (prompt: string, askerPid: number) => Promise<string | undefined>,
  ): Promise<NodeJS.ProcessEnv> {
    const command = await this.commandFor(async (socket, [pid, prompt = '']) => {
      const text = await answer(prompt, Number(pid));
      // With none, the login is being ended; hanging up now would make ssh try an empty password.
      if (text !== undefined) socket.end(`${text}\n`);
    });
    const script = this.#scratch.newPath();
    writeFileSync(script, `#!/bin/sh\nexec ${command.map(shellQuote).join(' ')} "$PPID" "$1" </dev/null\n`, {
      mode: 0o700,
    });
    // Before 8.4, ssh has no SSH_ASKPASS_REQUIRE, and asks so only where there is a display (`read_passphrase` in
    // readpass.c).
    return { SSH_ASKPASS: script, SSH_ASKPASS_REQUIRE: 'force', DISPLAY: process.env.DISPLAY || 'none' };
  }

  async close(): Promise<void> {
    (await this.#listening?.catch(() => undefined))?.server.close();
  }

  async #listen() {
    const path = this.#scratch.newPath();
    const server = createServer({ allowHalfOpen: true }, (socket) => this.#greet(socket.unref()));
    await once(server.listen(path).unref(), 'listening');
    return { server, path };
  }

  #greet(socket: Socket): void {
    let seen = Buffer.alloc(0);
    const onData = (chunk: Buffer) => {
      seen = Buffer.concat([seen, chunk]);
      const end = seen.indexOf('\n');
      if (end < 0) return;
      socket.off('data', onData).pause();
      socket.unshift(seen.subarray(end + 1));
      const [name = '', ...words]: string[] = JSON.parse(seen.toString('utf8', 0, end));
      const handler = this.#handlers.get(name);
      if (handler) handler(socket, words);
      else socket.destroy();
    };
    socket.on('error', () => {}).on('data', onData);
  }
}
