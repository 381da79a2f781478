import { outputOf, runChild } from '../../proc/child.ts';
import { helperPath } from '../../sys/package.ts';
import { canonicalAddress, UNKNOWN_ADDRESS } from '../address.ts';
import { type SocketSource, withDerivedId } from '../socket.ts';
import { NETSTAT_STATE } from './netstat.ts';
import { TOOL_LIMITS } from './tool-output.ts';

interface Connection {
  protocol: string;
  localAddress: string;
  localPort: string;
  peerAddress: string;
  peerPort: string;
  pid: number | null;
}

/** The library runs netstat without -W, which cuts `ADDRESS:PORT` to this width. */
const NETSTAT_COLUMN_WIDTH = 23;

// In a process of its own, because the library runs its commands without a deadline.
export const systeminformationSource: SocketSource = {
  name: 'systeminformation',
  seesOtherNamespaces: false,
  async list(state) {
    const result = await runChild(process.execPath, [helperPath('connections'), NETSTAT_STATE[state]], TOOL_LIMITS);
    const connections: Connection[] = JSON.parse(outputOf('systeminformation', result, TOOL_LIMITS.deadlineMs));
    return connections.map((connection) =>
      withDerivedId({
        inode: undefined,
        reportedPid: connection.pid ?? undefined,
        family: connection.protocol === 'tcp6' ? 6 : 4,
        localAddress: wholeAddress(connection.localAddress, connection.localPort),
        localPort: Number(connection.localPort),
        peerAddress: wholeAddress(connection.peerAddress, connection.peerPort),
        peerPort: Number(connection.peerPort) || 0,
        unreadBytes: undefined,
        unsentBytes: undefined,
        activity: undefined,
      }),
    );
  },
};

function wholeAddress(address: string, port: string): string {
  return `${address}:${port}`.length >= NETSTAT_COLUMN_WIDTH ? UNKNOWN_ADDRESS : canonicalAddress(address);
}
