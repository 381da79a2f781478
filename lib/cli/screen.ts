import { emitKeypressEvents, type Key } from 'node:readline';

const ENTER = '\x1b[?1049h\x1b[?25l\x1b[?7l';
const LEAVE = '\x1b[?7h\x1b[?25h\x1b[?1049l';

/** The terminal's alternate screen, with keys read one by one. Long lines are cut, not wrapped. */
export class Screen {
  readonly #output: NodeJS.WriteStream;
  readonly #onKey: (text: string | undefined, key: Key) => void;
  readonly #render: (rows: number) => string[];

  constructor(
    output: NodeJS.WriteStream,
    render: (rows: number) => string[],
    onKey: (text: string | undefined, key: Key) => void,
  ) {
    this.#output = output;
    this.#render = render;
    this.#onKey = onKey;
    output.write(ENTER);
    output.on('resize', this.draw);
    process.on('exit', this.close);
    if (process.stdin.isTTY) {
      emitKeypressEvents(process.stdin);
      process.stdin.setRawMode(true).on('keypress', onKey).resume();
    }
    this.draw();
  }

  readonly draw = (): void => {
    const rows = this.#output.rows || 24;
    // Erasing first: after a full line, the cursor rests on its last character.
    const lines = this.#render(rows)
      .slice(0, rows)
      .map((line) => `\x1b[2K${line}`);
    this.#output.write(`\x1b[H${lines.join('\r\n')}${lines.length < rows ? '\r\n\x1b[J' : ''}`);
  };

  readonly close = (): void => {
    process.off('exit', this.close);
    this.#output.off('resize', this.draw);
    if (process.stdin.isTTY) process.stdin.off('keypress', this.#onKey).setRawMode(false).pause();
    this.#output.write(LEAVE);
  };
}
