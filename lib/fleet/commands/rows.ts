import { paint } from '../../cli/output.ts';
import type { Named, Server } from '../../inventory/server.ts';
import { printable } from '../../text/printable.ts';

// These layouts are the older script's, and other programs read them.

export function serverRow(
  index: number | string,
  { publicAddress, privateAddress, name, status, state }: Server,
): string {
  const address = (text = 'None') => printable(text).padStart(15);
  const mark = state === 'running' ? '' : paint('yellow', ` (${printable(status)})`);
  return `  [${paint('cyan', String(index).padStart(2))}]  ${address(publicAddress)} ${address(privateAddress)}  ${printable(name)}${mark}`;
}

export function environmentRow({ id, name }: Named, isCurrent: boolean): string {
  return `  [${paint('cyan', printable(id).padStart(3))}]  ${starred(printable(name), isCurrent)}`;
}

export function farmRow(
  { id, name, status = 'Unknown', comment = 'None' }: Named & { status?: string; comment?: string },
  isCurrent: boolean,
): string {
  return `  [${paint('cyan', printable(id).padStart(4))}] ${starred(printable(name).padStart(19), isCurrent)} (${printable(status)}):   ${printable(comment)}`;
}

export function serverJson({ id, name, publicAddress, privateAddress, status, state, tags, groups = [] }: Server) {
  return { id, name, publicAddress, privateAddress, status, running: state === 'running', tags, groups };
}

function starred(name: string, isCurrent: boolean): string {
  return isCurrent ? paint('green', `${name}*`) : name;
}
