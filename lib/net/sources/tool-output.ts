import { Failure } from '../../diag/errors.ts';
import { outputOf, runTool } from '../../proc/child.ts';
import { canonicalAddress } from '../address.ts';
import { unreadIn } from '../socket.ts';

export const TOOL_LIMITS = { deadlineMs: 20_000, maxOutputBytes: 256 << 20 };

export async function readSocketTool(tool: string, args: string[]): Promise<string> {
  const result = await runTool(tool, args, TOOL_LIMITS);
  const output = outputOf(tool, result, TOOL_LIMITS.deadlineMs);
  // ss complains, prints its header alone and exits 0 when it can read nothing.
  if (result.stderr !== '' && !output.trim().includes('\n')) throw new Failure(`${tool} failed`, result.stderr.trim());
  if (output === '') throw new Failure(`${tool} printed nothing, not even its header`);
  return output;
}

/** The four columns that ss and netstat share: two queues, and two of `ADDRESS:PORT`. */
export function parseColumns([unread, unsent, local = '', peer = '']: string[]) {
  const [localAddress, localPort] = parseEndpoint(local);
  const [peerAddress, peerPort] = parseEndpoint(peer);
  const queues = { unreadBytes: unreadIn(Number(unread), peerPort), unsentBytes: Number(unsent) };
  return { localAddress, localPort, peerAddress, peerPort, ...queues };
}

function parseEndpoint(text: string): [address: string, port: number] {
  const colon = text.lastIndexOf(':');
  const address = text.slice(0, colon);
  // ss writes a dual-stack wildcard as *.
  return [address.startsWith('*') ? '::' : canonicalAddress(address), Number(text.slice(colon + 1)) || 0];
}
