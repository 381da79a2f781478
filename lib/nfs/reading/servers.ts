import { setMaxListeners } from 'node:events';
import type { PingResult, RpcOutcome, RpcRequest, RpcServer } from '../../net/rpc-ping.ts';
import { runTool } from '../../proc/child.ts';
import type { Mount } from '../../proc/mounts/mountinfo.ts';
import { monotonicMs } from '../../sys/clock.ts';
import { Slots } from '../../sys/slots.ts';
import type { LateAnswers } from './late-answers.ts';
import { isNfs } from './mount-table.ts';
import { canonicalAddress } from './sources.ts';

// The programs' numbers are those of /etc/rpc; see rpc(5), and RFC 1813 for version 4 of the lock manager.
const NFS = { program: 100_003, port: 2049 };
const LOCK_MANAGER = { program: 100_021, version: 4 };
const DEADLINE_MS = { least: 300, most: 2000 };
/** More than a jumbo frame holds. */
const LARGE_CALL_BYTES = 16 * 1024;
/** The exit status of getent(1). */
const NO_SUCH_NAME = 2;

export interface ServerFacts extends Pick<RpcOutcome, 'result' | 'isConnected'> {
  server: RpcServer;
}

/** The server as the kernel reaches it. Port 0 is the usual one, or else wherever rpcbind says (nfs(5)). */
export function serverOf(
  mount: Pick<Mount, 'fstype' | 'options'>,
  address = mount.options.get('addr'),
): RpcServer | undefined {
  const { options } = mount;
  const transport = options.get('proto') ?? ['udp', 'rdma'].find((name) => options.has(name)) ?? 'tcp';
  const protocol = /^(tcp|udp)6?$/.exec(transport)?.[1];
  if (!isNfs(mount) || !address || !canonicalAddress(address) || !protocol) return undefined;
  const version = Number.parseInt(
    options.get('vers') ?? options.get('nfsvers') ?? (mount.fstype === 'nfs4' ? '4' : '3'),
    10,
  );
  const port = Number(options.get('port')) || (version < 4 ? 0 : NFS.port);
  return { address, port, protocol: protocol === 'udp' ? 'udp' : 'tcp', program: NFS.program, version };
}

export function describeServer({ address, port }: RpcServer): string {
  return `the server ${address.includes(':') ? `[${address}]` : address}:${port || NFS.port}`;
}

export function isLoopback({ address }: RpcServer): boolean {
  return /^(127\.|::1$)/.test(canonicalAddress(address) ?? '');
}

/** As stunnel, efs-proxy and `ssh -L` are set up. Before version 4, a server of this host may have any port. */
export function isLocalTunnel(server: RpcServer): boolean {
  return isLoopback(server) && server.version >= 4 && server.port !== NFS.port;
}

/** Puts each question to a server or to the resolver once, and never waits much past `endMs`. */
export class Servers {
  endMs: number;
  readonly #asked = new Map<string, Promise<unknown>>();
  readonly #lookups = new Slots('name lookup', 16);
  readonly #stop = new AbortController();

  readonly #late: LateAnswers | undefined;

  /** With `late`, a name that is slow to look up is known to the next check. */
  constructor(endMs: number, stop?: AbortSignal, late?: LateAnswers) {
    this.endMs = endMs;
    this.#late = late;
    setMaxListeners(0, this.#stop.signal);
    stop?.addEventListener('abort', () => this.#stop.abort(), { signal: this.#stop.signal });
  }

  /** `isPatient` waits the whole time that is left, for an answer that decides a status. */
  ping(server: RpcServer, isPatient = false): Promise<ServerFacts> {
    return this.#once(['ping', server, isPatient], async () => {
      const usual = { ...server, port: server.port || NFS.port };
      const moved = server.port === 0 ? this.#pingElsewhere(usual, isPatient) : undefined;
      const facts = { server: usual, ...(await this.#call(usual, {}, isPatient)) };
      return (facts.result !== 'answers' && (await moved)) || facts;
    });
  }

  /** A path with a smaller MTU than its ends believe lets small calls through, and loses large ones. */
  losesLargePackets(server: RpcServer): Promise<boolean> {
    return this.#once(['large', server], async () => {
      const startMs = monotonicMs();
      const small = await this.ping(server);
      const smallMs = monotonicMs() - startMs;
      if (small.result !== 'answers' || server.protocol !== 'tcp' || smallMs * 4 > this.#deadlineMs()) return false;
      const { result, isConnected } = await this.#call(small.server, { args: Buffer.alloc(LARGE_CALL_BYTES) });
      return result === 'silent' && isConnected;
    });
  }

  /** Before version 4, locks go to a service on another port. */
  pingLockManager(server: RpcServer): Promise<PingResult> {
    return this.#once(['locks', server], async () => {
      const manager = { ...server, ...LOCK_MANAGER };
      const port = await this.#findPort(manager);
      return port ? (await this.#call({ ...manager, port }, {})).result : 'silent';
    });
  }

  /** Empty for a name that does not resolve, and undefined if that cannot be told. By getent, which can be killed. */
  addressesOf(host: string): Promise<string[] | undefined> {
    return this.#once(['name', host], async () => {
      if (canonicalAddress(host)) return [host];
      const lookUp = (deadlineMs: number, signal: AbortSignal) =>
        this.#lookups.run(() => runTool('getent', ['ahosts', '--', host], { deadlineMs, signal }));
      const [waitMs, stop] = [this.#deadlineMs(true), this.#stop.signal];
      const asking = this.#late?.ask(`name ${host}`, lookUp, waitMs, stop) ?? lookUp(waitMs, stop);
      const answer = await asking.catch(() => undefined);
      if (answer?.status === NO_SUCH_NAME) return [];
      // 10.0.0.1        STREAM filer
      return answer?.status === 0 ? [...new Set(answer.stdout.match(/^\S+/gm))] : undefined;
    });
  }

  async close(): Promise<void> {
    this.#stop.abort();
    await Promise.all(this.#asked.values());
  }

  #once<Answer>(question: unknown[], ask: () => Promise<Answer>): Promise<Answer> {
    const key = JSON.stringify(question);
    if (!this.#asked.has(key)) this.#asked.set(key, ask());
    return this.#asked.get(key) as Promise<Answer>;
  }

  async #pingElsewhere(usual: RpcServer, isPatient: boolean): Promise<ServerFacts | undefined> {
    const port = await this.#findPort(usual);
    if (!port || port === usual.port) return undefined;
    const server = { ...usual, port };
    return { server, ...(await this.#call(server, {}, isPatient)) };
  }

  async #findPort(server: RpcServer): Promise<number | undefined> {
    const { findRpcPort } = await import('../../net/rpc-ping.ts');
    return findRpcPort(server, this.#deadlineMs(), this.#stop.signal);
  }

  async #call(server: RpcServer, request: RpcRequest, isPatient = false): Promise<RpcOutcome> {
    const { callRpc } = await import('../../net/rpc-ping.ts');
    return callRpc(server, request, this.#deadlineMs(isPatient), this.#stop.signal);
  }

  #deadlineMs(isPatient = false): number {
    const leftMs = Math.max(DEADLINE_MS.least, this.endMs - monotonicMs());
    return isPatient ? leftMs : Math.min(DEADLINE_MS.most, leftMs);
  }
}
