import { Failure } from '../../diag/errors.ts';
import { quoted } from '../../text/printable.ts';
import { type SocketSource, type SocketState, type TcpSocket, withDerivedId } from '../socket.ts';
import { parseColumns, readSocketTool } from './tool-output.ts';

export const NETSTAT_STATE = { 'close-wait': 'CLOSE_WAIT', listen: 'LISTEN' } as const;

export const netstatSource: SocketSource = {
  name: 'netstat',
  seesOtherNamespaces: false,
  // Without -W, netstat cuts IPv6 addresses short.
  list: async (state) =>
    parseNetstat(await readSocketTool('netstat', [state === 'listen' ? '-tneWl' : '-tneW']), state),
};

// tcp6       1      0 ::1:8080      ::1:53924      CLOSE_WAIT  1000       48213
const ROW = /^tcp(6?) +(\d+) +(\d+) +(\S+) +(\S+) +\w+ +\S+ +(\d+)/;

export function parseNetstat(text: string, state: SocketState): TcpSocket[] {
  const rows = text.split('\n').filter((row) => row.includes(` ${NETSTAT_STATE[state]} `));
  return rows.map((row) => {
    const [, six, ...columns] = ROW.exec(row) ?? [];
    const inode = columns.at(-1);
    if (inode === undefined) throw new Failure(`cannot parse the row ${quoted(row)} of netstat`);
    return withDerivedId({
      inode: Number(inode),
      family: six ? 6 : 4,
      ...parseColumns(columns),
      activity: undefined,
    });
  });
}
