import type { SocketReader } from '../../net/socket-reader.ts';
import { ownNamespace } from '../../proc/namespaces.ts';
import { describeProcesses } from '../../proc/process-info.ts';
import type { Case, Dismissal } from '../acting/case.ts';
import { mismatch } from '../deciding/match.ts';
import { labelOf } from '../deciding/service.ts';
import { headOf, liveAncestry } from '../reading/attribution.ts';
import { findListeners } from '../reading/listeners.ts';
import { askPs } from '../reading/ps-selection.ts';
import type { Rule } from '../rule.ts';

export interface Order {
  /** The sender's label for the service. It is recorded, and selects nothing. */
  name: string;
  host: string;
  port: number;
}

const MAX_ORDER_LENGTH = 512;

/** `NAME HOST PORT`; undefined for anything else. */
export function parseOrder(message: string): Order | undefined {
  if (message.length > MAX_ORDER_LENGTH) return undefined;
  const [, name, host, port] = /^(\S+)\s+(\S+)\s+(\d{1,5})$/.exec(message.trim()) ?? [];
  return name && host && Number(port) >= 1 && Number(port) <= 65_535 ? { name, host, port: Number(port) } : undefined;
}

export function describeOrder({ name, port }: Order): string {
  return `the order through Redis to end ${name} on port ${port}`;
}

/** The process that an order means and the first rule that covers it, or why there is none. */
export async function resolveOrder(
  order: Order,
  rules: Rule[],
  reader: SocketReader,
): Promise<Omit<Case, 'confirm'> | Dismissal> {
  const namespace = ownNamespace();
  const listeners = await findListeners(reader, [namespace], [order.port]);
  const owners = new Map(listeners.map(({ owner }) => [owner.pid, owner]));
  // With socket activation, pid 1 keeps a copy of the listener.
  if (owners.size > 1) owners.delete(1);
  const candidates = await describeProcesses([...owners.values()]);
  const process = candidates.length === 1 ? candidates[0] : headOf(candidates, liveAncestry());
  if (candidates.length === 0) return { dismissed: `no process that can be seen listens on port ${order.port}` };
  if (!process)
    return { dismissed: `unrelated processes listen on port ${order.port}: ${candidates.map(labelOf).join(', ')}` };

  const objections: string[] = [];
  const actingFirst = [...rules].sort((a, b) => Number(a.action === 'report') - Number(b.action === 'report'));
  for (const rule of actingFirst) {
    const objection = mismatch(rule.match, process, {
      usesPort: (port) => port === order.port,
      psSelection: await askPs(rule),
    });
    if (objection) {
      objections.push(objection.reason);
      continue;
    }
    return {
      rule,
      process,
      sockets: [],
      listeners: listeners.map(({ socket }) => ({ socket, namespaceInode: namespace.inode })),
      offence: { kind: 'offends', trigger: 'order', reason: `is the target of ${describeOrder(order)}` },
    };
  }
  return { dismissed: `no rule covers ${labelOf(process)}: ${objections.join('; ')}` };
}
