import type { Key } from 'node:readline';
import { paint } from '../../cli/output.ts';
import { Screen } from '../../cli/screen.ts';
import type { Server } from '../../inventory/server.ts';
import { printable } from '../../text/printable.ts';

const LEAVING_KEYS = ['escape', '^c', '^d'];
const CHOOSING_KEYS = ['return', 'enter'];

interface Row {
  server: Server;
  text: string;
}

/** Type to filter, arrows to move, Enter to choose. Undefined if the user leaves. */
export function pickServer(servers: Server[], labels: Map<Server, string>): Promise<Server | undefined> {
  const menu = new Menu(rowsOf(servers, labels));
  return new Promise((resolve) => {
    const finish = (server: Server | undefined) => {
      screen.close();
      resolve(server);
    };
    const onKey = (text: string | undefined, { name = '', ctrl }: Key) => {
      const key = ctrl ? `^${name}` : name;
      if (LEAVING_KEYS.includes(key)) return finish(undefined);
      if (CHOOSING_KEYS.includes(key) && menu.chosen) return finish(menu.chosen);
      menu.press(key, text);
      screen.draw();
    };
    const screen = new Screen(process.stdout, (height) => menu.render(height), onKey);
  });
}

class Menu {
  readonly #rows: Row[];
  #matching: Row[];
  #query = '';
  #at = 0;

  constructor(rows: Row[]) {
    this.#rows = rows;
    this.#matching = rows;
  }

  get chosen(): Server | undefined {
    return this.#matching[this.#at]?.server;
  }

  press(key: string, text: string | undefined): void {
    if (key === 'up' || key === '^p') this.#move(-1);
    else if (key === 'down' || key === '^n') this.#move(1);
    else if (key === 'backspace') this.#filter(this.#query.slice(0, -1));
    else if (key === '^u') this.#filter('');
    else if (text && printable(text) === text) this.#filter(this.#query + text);
  }

  render(height: number): string[] {
    const first = Math.max(0, this.#at - (height - 3));
    const lines = this.#matching
      .slice(first, first + height - 2)
      .map(({ text }, row) => (first + row === this.#at ? paint('inverse', `> ${text}`) : `  ${text}`));
    const help = `${this.#matching.length} of ${this.#rows.length}; type to filter, Enter to connect, Esc to leave`;
    return [`Connect to: ${this.#query}`, paint('dim', help), ...lines];
  }

  #move(step: number): void {
    this.#at = Math.max(0, Math.min(this.#matching.length - 1, this.#at + step));
  }

  #filter(query: string): void {
    const words = query.toLowerCase().split(' ');
    this.#matching = this.#rows.filter(({ text }) => words.every((word) => text.toLowerCase().includes(word)));
    this.#query = query;
    this.#at = 0;
  }
}

function rowsOf(servers: Server[], labels: Map<Server, string>): Row[] {
  const width = servers.reduce((widest, server) => Math.max(widest, labels.get(server)?.length ?? 0), 0);
  return servers.map((server) => {
    const { publicAddress = '', privateAddress = '', tags, groups = [], state, status } = server;
    const columns = [
      labels.get(server)?.padEnd(width),
      publicAddress.padEnd(15),
      privateAddress.padEnd(15),
      ...(state === 'running' ? [] : [`(${status})`]),
      ...Object.entries(tags).map((tag) => tag.join('=')),
      ...groups,
    ];
    return { server, text: printable(columns.join('  ')) };
  });
}
