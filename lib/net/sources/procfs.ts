import { endianness } from 'node:os';
import { Failure, systemError } from '../../diag/errors.ts';
import { stillLivesIn } from '../../proc/namespaces.ts';
import { readProcFile, unlessGone } from '../../proc/procfs.ts';
import { quoted } from '../../text/printable.ts';
import { addressFromBytes } from '../address.ts';
import { type SocketSource, type SocketState, TCP_STATE, type TcpSocket, unreadIn, withDerivedId } from '../socket.ts';

export const procfsSource: SocketSource = {
  name: 'procfs',
  seesOtherNamespaces: true,
  async list(state, { inode, viaPid }) {
    const folder = `${viaPid ?? 'self'}/net`;
    // A kernel without IPv6 has no tcp6.
    const tables = [readProcFile(`${folder}/tcp`), unlessGone(() => readProcFile(`${folder}/tcp6`)) ?? ''];
    if (viaPid !== undefined && !stillLivesIn(viaPid, inode)) throw systemError('ESRCH', 'read');
    return tables.flatMap((table) => parseTcpTable(table, state));
  },
};

// https://docs.kernel.org/networking/proc_net_tcp.html
//   3: 0100007F:1F90 0100007F:D2A4 08 00000000:00000001 00:00000000 00000000  1000  0 48213 1 …
const ROW = /^ *\d+: (\w{8}|\w{32}):(\w{4}) (\w{8}|\w{32}):(\w{4}) \w\w (\w{8}):(\w{8}) \S+ \S+ +\d+ +-?\d+ (\d+)/;

export function parseTcpTable(text: string, state: SocketState): TcpSocket[] {
  const stateCode = TCP_STATE[state].toString(16).toUpperCase().padStart(2, '0');
  const rows = text.match(new RegExp(`^ *\\d+: \\S+ \\S+ ${stateCode} .*`, 'gm')) ?? [];
  return rows.map((row) => {
    const [, local = '', localPort = '', peer = '', peerPort = '', unsent = '', unread = '', inode] =
      ROW.exec(row) ?? [];
    if (inode === undefined) throw new Failure(`cannot parse the socket table's row ${quoted(row)}`);
    return withDerivedId({
      inode: Number(inode),
      family: local.length === 8 ? 4 : 6,
      localAddress: parseAddress(local),
      localPort: Number.parseInt(localPort, 16),
      peerAddress: parseAddress(peer),
      peerPort: Number.parseInt(peerPort, 16),
      unreadBytes: unreadIn(Number.parseInt(unread, 16), Number.parseInt(peerPort, 16)),
      unsentBytes: Number.parseInt(unsent, 16),
      activity: undefined,
    });
  });
}

// The kernel prints each 32-bit word in the host's byte order.
function parseAddress(hex: string): string {
  const bytes = Buffer.from(hex, 'hex');
  return addressFromBytes(endianness() === 'LE' ? bytes.swap32() : bytes, 0, bytes.length);
}
