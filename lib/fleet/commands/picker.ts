import type { Key } from 'node:readline';
import { paint } from '../../cli/output.ts';
import { Screen } from '../../cli/screen.ts';
import type { Server } from '../../inventory/server.ts';
import { printable } from '../../text/printable.ts';

/** Type to filter, arrows to move, Enter to choose. Undefined if the user leaves. */
export function pickServer(servers: Server[], labels: Map<Server, string>): Promise<Server | undefined> {
  const width = servers.reduce((widest, server) => Math.max(widest, labels.get(server)?.length ?? 0), 0);
  const rows = servers.map((server) => {
    const { publicAddress = '', privateAddress = '', tags, groups = [], state, status } = server;
    const facts = [
      state === 'running' ? [] : `(${status})`,
      Object.entries(tags).map((tag) => tag.join('=')),
      groups,
    ].flat();
    return {
      server,
      text: printable(
        [labels.get(server)?.padEnd(width), publicAddress.padEnd(15), privateAddress.padEnd(15), ...facts].join('  '),
      ),
    };
  });
  let query = '';
  let at = 0;
  const matching = () =>
    rows.filter(({ text }) =>
      query
        .toLowerCase()
        .split(' ')
        .every((word) => text.toLowerCase().includes(word)),
    );
  const render = (height: number) => {
    const found = matching();
    const first = Math.max(0, at - (height - 3));
    const lines = found
      .slice(first, first + height - 2)
      .map(({ text }, row) => (first + row === at ? paint('inverse', `> ${text}`) : `  ${text}`));
    return [
      `Connect to: ${query}`,
      paint('dim', `${found.length} of ${rows.length}; type to filter, Enter to connect, Esc to leave`),
      ...lines,
    ];
  };
  return new Promise((resolve) => {
    const finish = (server: Server | undefined) => {
      screen.close();
      resolve(server);
    };
    const onKey = (text: string | undefined, { name, ctrl }: Key) => {
      const key = ctrl ? `^${name}` : name;
      const chosen = matching()[at];
      if (key === 'escape' || key === '^c' || key === '^d') return finish(undefined);
      if ((key === 'return' || key === 'enter') && chosen) return finish(chosen.server);
      if (key === 'up' || key === '^p') at = Math.max(0, at - 1);
      else if (key === 'down' || key === '^n') at = Math.max(0, Math.min(matching().length - 1, at + 1));
      else if (key === 'backspace' || key === '^u') [query, at] = [key === '^u' ? '' : query.slice(0, -1), 0];
      else if (text && printable(text) === text) [query, at] = [query + text, 0];
      screen.draw();
    };
    const screen = new Screen(process.stdout, render, onKey);
  });
}
