import { setMaxListeners } from 'node:events';
import { isIP } from 'node:net';
import type { PingResult, RpcServer } from '../net/rpc-ping.ts';
import type { Mount } from '../proc/mountinfo.ts';
import { monotonicMs } from '../sys/clock.ts';
import { isNfs } from './mount-table.ts';
import type { MountStatus } from './status.ts';

const NFS_PROGRAM = 100_003;
const NFS_PORT = 2049;
const PING_DEADLINE_MS = { least: 300, most: 2000 };

/** The server as the kernel reaches it. The name in the source is never looked up. */
export function serverOf(mount: Mount): RpcServer | undefined {
  const { options } = mount;
  const address = options.get('addr') ?? '';
  const protocol = /^(tcp|udp)6?$/.exec(options.get('proto') ?? 'tcp')?.[1];
  if (!isNfs(mount) || !isIP(address) || !protocol) return undefined;
  const version = Number.parseInt(options.get('vers') ?? '3', 10);
  return {
    address,
    port: Number(options.get('port')) || NFS_PORT,
    protocol: protocol === 'udp' ? 'udp' : 'tcp',
    program: NFS_PROGRAM,
    version,
  };
}

/** Asks each server once, and never much past `endMs`. */
export class Pings {
  endMs = Number.POSITIVE_INFINITY;
  readonly #asked = new Map<string, Promise<PingResult>>();
  readonly #stop = new AbortController();

  constructor() {
    setMaxListeners(0, this.#stop.signal);
  }

  ask(mount: Mount): Promise<PingResult> | undefined {
    const server = serverOf(mount);
    if (!server) return undefined;
    const key = JSON.stringify(server);
    if (!this.#asked.has(key)) this.#asked.set(key, this.#ping(server));
    return this.#asked.get(key);
  }

  async close(): Promise<void> {
    this.#stop.abort();
    await Promise.all(this.#asked.values());
  }

  async #ping(server: RpcServer): Promise<PingResult> {
    const { pingRpc } = await import('../net/rpc-ping.ts');
    const deadlineMs = Math.min(PING_DEADLINE_MS.most, Math.max(PING_DEADLINE_MS.least, this.endMs - monotonicMs()));
    return this.#stop.signal.aborted ? 'not-tried' : pingRpc(server, deadlineMs, this.#stop.signal);
  }
}

/** What the server's answer suggests, and what to do. */
export function hintFor(status: MountStatus, mount: Mount, ping: PingResult): string | undefined {
  const { address = '', port, version } = serverOf(mount) ?? {};
  const server = `the server ${address.includes(':') ? `[${address}]` : address}:${port}`;
  const whileUp: Partial<Record<MountStatus, string>> = {
    stale: 'so the export was removed or its directory replaced: restore the export, or unmount and mount again',
    denied: "so check this user's rights, the export's options and its free space",
    slow: 'so look at the load on its disks and on the network',
  };
  return {
    answers: `${server} is up, ${whileUp[status] ?? "yet this mount is broken: check the server's storage and this host's kernel log; after an outage, allow a minute"}`,
    refuses: `${server} refuses connections: start its NFS service`,
    silent: `${server} is silent: check that it is up, then the network and firewalls`,
    'no-route': `there is no route to ${server}: check that it is up, and this host's network`,
    'wrong-service': `${server} does not answer as NFS version ${version}: check its NFS service`,
    'not-tried': undefined,
  }[ping];
}
